# Three gold mines that share a fleet and a mill, after LaRoche-Boisvert (2020), chapter 2.
# The deposits are generated. Values marked "paper" are the paper's at full size, and the small size has
# larger blocks and scales down its periods, realisations and capacities. All other values are assumed.
# Units: metres, tonnes, years, dollars; au in g/t.
format: 1
name: three-pits
periods: $periods                     # paper
discount_rate: 0.08

parameters:
  au_price: 42                        # per gram, net of royalties and selling costs

mines:                                # every combination of the mines' realisations is a scenario
  north:
    blocks: north.csv
    block_size: $block                # paper
    realisations: $realisations       # paper; `au` reads au_1, au_2 ...
    slope: 45
    attributes: &attributes           # `&` names a section, and `*` repeats it for another mine
      tonnes: volume * (1.8 if rock == 'SAP' else 2.3 if rock == 'TR' else 2.7)
      # Recovery, hardness and cost depend on the rock, so blocks carry them into the mill's blend.
      recovered_g: tonnes * au * (0.95 if rock == 'SAP' else 0.93 if rock == 'TR' else 0.91)
      sag_hours: tonnes / (1800 if rock == 'SAP' else 1200 if rock == 'TR' else 850)
      mill_cost: tonnes * (8 if rock == 'SAP' else 11 if rock == 'TR' else 14)
      dig_cost: tonnes * ((1.3 if rock == 'SAP' else 1.6 if rock == 'TR' else 1.9) + 0.002 * (100 - z))
    materials: &materials             # paper: four materials. Capping `by` keeps clusters near the cut-offs.
      waste: {where: au < 0.25, to: [dump]}
      saprolite: {where: "rock == 'SAP'", to: [mill, saprolite_pile, dump], clusters: 8, by: ["min(au, 1.5)"]}
      transition: {where: "rock == 'TR'", to: [mill, transition_pile, dump], clusters: 8, by: ["min(au, 1.5)"]}
      hard_rock: {to: [mill, hard_pile, dump], clusters: 12, by: ["min(au, 1.5)"]}
    cash: -dig_cost - 2.4 * (tonnes - out.dump.tonnes)  # ore is hauled to the mill or the piles beside it
    # mining_width: 60                # assumed: a hard width for each mine, in place of `smoothing`
    smoothing: &smoothing
      radius: 48                      # paper
      penalty: $smoothing             # per neighbour on the bench that is not mined in the same period
    sink_rate: &sink_rate
      max: 63                         # paper
      penalty: $sink_rate             # per block mined deeper than that in a period
  central:
    blocks: central.csv
    block_size: $block
    realisations: $realisations
    slope: 45
    attributes: *attributes
    materials: *materials
    cash: -dig_cost - 0.5 * (tonnes - out.dump.tonnes)
    # mining_width: 60
    smoothing: *smoothing
    sink_rate: *sink_rate
  south:
    blocks: south.csv
    block_size: $block
    realisations: $realisations
    slope: 45
    attributes: *attributes
    materials: *materials
    cash: -dig_cost - 1.2 * (tonnes - out.dump.tonnes)
    # mining_width: 60
    smoothing: *smoothing
    sink_rate: *sink_rate

targets:
  fleet:                              # paper; no penalty, so the limit is hard
    {of: north.tonnes + central.tonnes + south.tonnes, max: {1: $fleet, $late_from: $late_fleet}}

nodes:
  mill:
    cash: recovered_g * au_price - mill_cost
    capacity:                         # paper, reading its 876 hours as 8,760; the penalties are assumed
      sag_hours: {max: $sag_hours, penalty: 1e5}
      tonnes: {max: $mill, penalty: 100}
  saprolite_pile: &pile               # the piles fill the mill in this order
    stockpile: {to: [mill], reclaim: fill}
    cash: -0.2 * tonnes - 0.7 * out.tonnes
  transition_pile: *pile
  hard_pile: *pile
  dump:
    cash: -0.1 * tonnes
