format: 1
periods: 3
discount_rate: 0.1
risk_discount_rate: 0.12
scenarios: paired
parameters:
  north_cost: [1, 5, 6]
  south_cost: 2
mines:
  north:
    blocks: north.csv
    block_size: [10, 10, 10]
    realisations: 2
    slope: 80
    attributes: {tonnes: 10, iron: tonnes * fe}
    materials:
      ore:
        to: [premium, standard, pile]
        decide: block
    cash: -north_cost * tonnes
    targets:
      rate: {of: tonnes, max: 30}
    smoothing: {radius: 10, penalty: 2}
  south:
    blocks: south.csv
    block_size: [10, 10, 10]
    realisations: 2
    slope: 80
    attributes: {tonnes: 10, iron: tonnes * fe}
    materials:
      ore:
        to: [premium, standard]
        decide: block
    cash: -south_cost * tonnes
    targets:
      rate: {of: tonnes, max: 30}
    smoothing: {radius: 10, penalty: 2}
nodes:
  pile:
    stockpile:
      to: [premium, standard]
      mixing: fifo
      reclaim: block
    cash: -0.2 * out.tonnes
  premium:
    targets:
      demand:
        of: tonnes
        min: [10, 0, 0]
        max: [10, 0, 0]
        penalty: {under: 14, over: 3}
      grade: {of: iron, per: tonnes, min: 0.6, max: 0.65, penalty: 25}
  standard:
    targets:
      demand:
        of: tonnes
        min: [10, 0, 20]
        max: [10, 0, 20]
        penalty: {under: 14, over: 3}
      grade: {of: iron, per: tonnes, min: 0.45, max: 0.5, penalty: 25}
transport:
  port: [premium, standard]
  loading:
    north: {cost: 0.1}
    pile: {at: north, cost: 0.3}
  segments:
  - between: [port, north]
    hours: 2
    capacity: 4
  - between: [port, south]
    hours: 1
  - between: [north, south]
    hours: 2
  paths:
    far:
      via: [port, north, port]
      cost: 5
    near:
      via: [port, south, port]
      cost: 4
    both:
      via: [port, north, south, port]
      cost: 5
  fleet:
    small:
      capacity: 10
      hours: [9, 12, 7]
      loading_rate: 10
      fixed_cost: 10
      min_trips: 1
    large:
      capacity: 30
      hours: [7, 9, 7]
      loading_rate: 10
      fixed_cost: 3
      min_trips: 1
  unused_penalty: 0.2
