# Two iron-ore mines, two products and the trains to their port, after LaRoche-Boisvert (2020), chapter 3.
# The deposits are generated. Values marked "paper" are the paper's at full size, and the small size scales
# down its blocks, realisations, demands and hours. All other values are assumed.
# There are costs and no revenue, so the objective is negative: the nearer to 0, the better.
# Units: metres, tonnes, hours, years, dollars; grades in %.
format: 1
name: iron
periods: 5                            # paper
discount_rate: 0.10                   # paper
risk_discount_rate: 0.12              # paper
scenarios: paired

mines:
  north: &mine                        # `&` names a section, and `<<: *` copies it
    blocks: north.csv
    block_size: [25, 25, 12]          # paper
    realisations: $realisations       # `fe` reads fe_1, fe_2 ..., and so do the other columns
    holdout: $holdout                 # paper: 15 are searched on, and others judge the plan
    slope: 25                         # a block needs the five above it
    attributes:
      tonnes: 22500                   # paper
      fe_t: tonnes * fe / 100
      sio2_t: tonnes * sio2 / 100
      al2o3_t: tonnes * al2o3 / 100
      p_t: tonnes * p / 100
      loi_t: tonnes * loi / 100
    materials:
      ore: {to: [premium, standard, north_pile, north_dump], decide: block}
    cash: -(3 + 2) * tonnes           # paper: mining, and haulage within the mine
    targets:
      rate: {of: tonnes, min: $least, max: $most}
    smoothing: {radius: 36, penalty: 300}
  south:
    <<: *mine
    blocks: south.csv
    materials:
      ore: {to: [premium, standard, south_pile, south_dump], decide: block}

nodes:
  north_pile: &pile
    stockpile: {to: [premium, standard], mixing: fifo, reclaim: block}
    cash: -0.1 * out.tonnes           # paper
    capacity: {tonnes: $intake}
  south_pile: *pile
  north_dump: {}
  south_dump: {}
  # Demands and bands are the paper's. With `per`, a penalty is for a tonne of the element beyond its band.
  premium:
    cash: -0.2 * tonnes               # unloading
    targets:
      demand:
        of: tonnes
        min: &premium $premium
        max: *premium
        penalty: {under: 60, over: 20}
      fe: {of: fe_t, per: tonnes, min: 0.579, max: 0.594, penalty: 150}
      sio2: {of: sio2_t, per: tonnes, min: 0.046, max: 0.052, penalty: 200}
      al2o3: {of: al2o3_t, per: tonnes, min: 0.01, max: 0.0105, penalty: 500}
      p: {of: p_t, per: tonnes, min: 0.00033, max: 0.0004, penalty: 10000}
      loi: {of: loi_t, per: tonnes, min: 0.088, max: 0.11, penalty: 50}
  standard:
    cash: -0.2 * tonnes
    targets:
      demand:
        of: tonnes
        min: &standard $standard
        max: *standard
        penalty: {under: 60, over: 20}
      fe: {of: fe_t, per: tonnes, min: 0.571, max: 0.585, penalty: 150}
      sio2: {of: sio2_t, per: tonnes, min: 0.049, max: 0.055, penalty: 200}
      al2o3: {of: al2o3_t, per: tonnes, min: 0.009, max: 0.0105, penalty: 500}
      p: {of: p_t, per: tonnes, min: 0.00031, max: 0.00038, penalty: 10000}
      loi: {of: loi_t, per: tonnes, min: 0.095, max: 0.13, penalty: 50}

transport:
  port: [premium, standard]           # all that these nodes get comes by train
  loading:
    north: {cost: 0.25}               # at the place of its own name
    south: {cost: 0.25}
    north_pile: {at: north, cost: 0.25}
    south_pile: {at: south, cost: 0.25}
  segments:                           # a capacity counts passes, so a trip out and back counts twice
    - {between: [port, north], hours: 10, capacity: $passes}
    - {between: [port, south], hours: 8, capacity: $passes}
    - {between: [north, south], hours: 6, capacity: $link}
  paths:                              # paper; without `paths`, the round trips are found from the segments
    north: {via: [port, north, port], cost: 800}
    south: {via: [port, south, port], cost: 640}
    both: {via: [port, north, south, port], cost: 960}
  fleet:                              # paper: the capacities and hours
    small: {capacity: 23000, hours: $hours, loading_rate: 6000, fixed_cost: $small_cost, min_trips: $trips}
    large: {capacity: 32000, hours: $hours, loading_rate: 6000, fixed_cost: $large_cost, min_trips: $trips}
  unused_penalty: 0.5                 # a tonne
