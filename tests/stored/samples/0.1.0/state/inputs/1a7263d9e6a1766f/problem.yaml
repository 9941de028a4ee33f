format: 1
name: stored-complex
periods: 3
discount_rate: 0.10
risk_discount_rate: 0.12
discounting: middle
parameters:
  price: {1: 14, 3: 15}
  fx: {paths: fx.csv}
curves:
  recovery: [[0, 0.5], [1, 0.9]]
mines:
  pit:
    blocks: blocks.csv
    coordinates: [x, y, z]
    block_size: [1, 1, 1]
    realisations: 3
    holdout: 1
    slope: 45
    attributes: {tonnes: t, metal: t * g}
    materials:
      ore: {where: z < 3, to: [mill, pile, dump], clusters: 3, by: [g]}
      cover: {to: [mill, dump], decide: block}
    cash: -1.5 * tonnes
    targets:
      fleet: {of: tonnes, max: 160}
    smoothing: {radius: 1, penalty: 0.1}
    sink_rate: {max: 2, penalty: 1}
nodes:
  mill:
    define:
      won: metal * recovery(metal / tonnes)
    cash: -4 * tonnes
    targets:
      grade: {of: metal, per: tonnes, min: 0.7, penalty: 2}
    capacity: {tonnes: 70}
    overflow: pile
    outputs:
      concentrate: {to: [near, far], carries: {metal: won}}
  pile:
    stockpile: {to: [mill], reclaim: fill}
    cash: -0.3 * tonnes
  near:
    cash: price * metal
    targets:
      contract: {of: metal, max: 30, penalty: 8}
  far:
    cash: fx * price * metal
  dump: {}
