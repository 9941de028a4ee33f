# Blending nickel laterite for a ferronickel plant, after Goodfellow and Dimitrakopoulos (2013).
# The deposit is generated. Values marked "paper" are the paper's at full size, and the small size scales
# down its periods, realisations, clusters and capacities. All other values are assumed. The paper mines
# 950,000 t a period and has other penalties; docs/internals/papers.md sets them beside these.
# To optimise the blending alone, as the paper does, solve with `--fix-schedule schedule.csv`.
# Units: metres, dry tonnes, periods of 36 days, dollars; grades in %.
format: 1
name: nickel
periods: $periods                     # paper
discount_rate: 0.008                  # paper

parameters:
  ni_price: 16000                     # per tonne
  recovery: 0.88

mines:
  ridge:
    blocks: blocks.csv
    block_size: [12.5, 12.5, 3]       # paper
    realisations: $realisations       # paper; `ni` reads ni_1, ni_2 ..., and so do the other columns
    slope: $slope
    attributes:                       # what each block carries through the complex
      tonnes: volume * (1.1 if rock == 'LIM' else 1.25 if rock == 'SAP' else 1.8)
      ni_t: tonnes * ni / 100
      fe_t: tonnes * fe / 100
      sio2_t: tonnes * sio2 / 100
      mgo_t: tonnes * mgo / 100
    materials:                        # paper, but for the cut-off grades
      limonite: {where: "rock == 'LIM'", to: [dump]}
      bedrock: {where: "rock == 'BED'", to: [dump]}
      saprolite_waste: {where: ni < $cut_off, to: [dump]}
      low_grade: {where: ni < 1.7, to: [low_1, low_2, low_3, dump], clusters: $clusters, by: [ni, fe, sio2, mgo]}
      high_grade: {to: [high_1, high_2, high_3, dump], clusters: $clusters, by: [ni, fe, sio2, mgo]}
    cash: -4 * tonnes
    targets:
      fleet: {of: tonnes, max: $fleet, penalty: 50}

nodes:
  low_1: &pile                        # paper: six like piles; `&` names a section, and `*` repeats it
    stockpile: {to: [blend_a, blend_b], reclaim: per_scenario}
    cash: -1.5 * out.tonnes
    targets:
      room: {of: stock.tonnes, max: $pile, penalty: 30}
  low_2: *pile
  low_3: *pile
  high_1: *pile
  high_2: *pile
  high_3: *pile
  blend_a:                            # paper: one homogenisation pile is built while the other feeds the plant
    stockpile: {to: [plant], reclaim: all}
    receives: period % 2 == 1
    releases: period % 2 == 0
  blend_b:
    stockpile: {to: [plant], reclaim: all}
    receives: period % 2 == 0
    releases: period % 2 == 1
  plant:
    cash: ni_t * recovery * ni_price - 130 * tonnes
    targets:
      # Ore spends a period on each of two piles, so the first reaches the plant in period 3.
      throughput: {of: tonnes, min: {1: 0, 3: $plant}, max: $plant, penalty: {under: 40, over: 300}}
      # The bands are the paper's. With `per` a deviation is in tonnes of `of`, so these penalties are assumed.
      silica_magnesia: {of: sio2_t, per: mgo_t, min: 1.5, max: 1.8, penalty: 5000}
      iron: {of: fe_t, per: tonnes, min: 0.12, max: 0.16, penalty: 10000}
  dump: {}
