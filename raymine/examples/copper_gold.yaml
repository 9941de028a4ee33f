# A copper-gold mine with a mill and three leach pads, after Goodfellow and Dimitrakopoulos (2016).
# The deposit is generated. Values marked "paper" are the paper's at full size, and the small size scales
# down its periods, realisations and capacities. All other values, and the routing, are assumed.
# Units: metres, tonnes, years, dollars; cu in %, au in g/t.
format: 1
name: copper-gold
periods: $periods                     # paper
discount_rate: 0.10
risk_discount_rate: 0.10              # paper

parameters:                           # assumed, net of selling costs
  cu_price: 5500                      # per tonne
  au_price: 40                        # per gram

curves:                               # assumed: recovery by the head grade of a period's whole feed
  mill_cu: [[0, 0], [0.2, 0.66], [0.5, 0.84], [1.2, 0.92]]
  mill_au: [[0, 0], [0.1, 0.45], [0.4, 0.66], [1.2, 0.76]]
  heap_cu: [[0, 0], [0.15, 0.38], [0.3, 0.52], [0.8, 0.62]]
  transition_au: [[0, 0], [0.1, 0.30], [0.4, 0.52], [1.2, 0.62]]
  oxide_au: [[0, 0], [0.1, 0.45], [0.4, 0.68], [1.2, 0.78]]

mines:
  pit:
    blocks: blocks.csv
    block_size: [25, 25, 15]
    realisations: $realisations       # paper; `cu` reads cu_1, cu_2 ..., and so do `au` and `rock`
    slope: 45                         # paper
    # mining_width: 100               # assumed: the floor that equipment needs. Without it, plans are slivers.
    attributes:                       # what each block carries through the complex
      tonnes: volume * (2.3 if rock == 'OX' else 2.5 if rock == 'TR' else 2.65)
      cu_t: tonnes * cu / 100
      au_g: tonnes * au
      dig_cost: tonnes * (1.8 + 0.002 * (600 - z))
    materials:                        # paper: six materials, the split at 0.2 % Cu, 15 clusters
      sulphide_high:
        {where: "rock == 'SUL' and cu >= 0.2", to: [mill, pile, heap_leach, dump], clusters: 15, by: [cu, au]}
      sulphide_low:
        {where: "rock == 'SUL'", to: [mill, pile, dump], clusters: 15, by: [cu, au]}
      transition_high:
        {where: "rock == 'TR' and cu >= 0.2", to: [heap_leach, transition_leach, dump], clusters: 15, by: [cu, au]}
      transition_low:
        {where: "rock == 'TR'", to: [transition_leach, dump], clusters: 15, by: [cu, au]}
      oxide_ore:
        {where: "au >= 0.1", to: [oxide_leach, oxide_dump], clusters: 15, by: [cu, au]}
      oxide_waste: {to: [oxide_dump]}
    cash: -dig_cost
    targets:                          # tonnages vary by realisation, so limits have a penalty per tonne
      fleet: {of: tonnes, max: $fleet, penalty: 15}

nodes:
  mill:
    define:
      cu_head: 100 * cu_t / tonnes
      au_head: au_g / tonnes
      copper: cu_t * mill_cu(cu_head)
      gold: au_g * mill_au(au_head)
    cash: copper * cu_price + gold * au_price - 9.5 * tonnes
    capacity: {tonnes: $mill}         # paper
    overflow: pile                    # feed beyond the capacity waits on the pile
    targets:
      throughput: {of: tonnes, min: $mill_target, penalty: 3}
  pile:
    stockpile: {to: [mill], reclaim: fill}
    cash: -0.3 * tonnes - 0.7 * out.tonnes
    targets:
      room: {of: stock.tonnes, max: $pile, penalty: 10}
  heap_leach:                         # recovers copper alone
    define:
      cu_head: 100 * cu_t / tonnes
      copper: cu_t * heap_cu(cu_head)
    cash: copper * cu_price - 3.5 * tonnes
    targets:
      stacking: {of: tonnes, max: $heap_leach, penalty: 15}
  transition_leach:                   # this pad and the next recover gold alone
    define:
      au_head: au_g / tonnes
      gold: au_g * transition_au(au_head)
    cash: gold * au_price - 4.5 * tonnes
  oxide_leach:
    define:
      au_head: au_g / tonnes
      gold: au_g * oxide_au(au_head)
    cash: gold * au_price - 4 * tonnes
  dump:                               # lined, since sulphides make acid
    cash: -0.15 * tonnes
  oxide_dump: {}
