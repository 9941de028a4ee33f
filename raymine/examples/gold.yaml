# A gold mine with a mill, its stockpile and a leach pad, after de Freitas Silva, Lamghari and
# Dimitrakopoulos (2014). The deposit is generated. Values are the paper's at full size unless marked
# "assumed", and the small size scales down its periods, realisations and capacities.
# Units: metres, tonnes, years, dollars; au in g/t.
format: 1
name: gold
periods: $periods                     # assumed
discount_rate: 0.08

parameters:
  au_price: 730                       # per ounce
  selling_cost: 5                     # per ounce

mines:
  pit:
    blocks: blocks.csv
    block_size: [20, 20, 20]
    realisations: $realisations       # `au` reads au_1, au_2 ...
    slope: 45
    # mining_width: 80                # assumed: the floor that equipment needs. Without it, plans are slivers.
    attributes:                       # what each block carries through the complex
      tonnes: 2.7 * volume            # assumed density
      ounces: tonnes * au / 31.1035
    materials:                        # assumed; one `by` value makes the clusters read as cut-off grades
      ore:                            # capping `by` keeps the clusters near the cut-offs, off the rich tail
        {where: au >= 0.4, to: [mill, pile, leach, dump], clusters: 15, by: ["min(au, 2)"]}
      waste: {to: [dump]}
    cash: -1.8 * tonnes
    targets:                          # no penalty, so the limit is hard
      fleet: {of: tonnes, max: $fleet}

nodes:
  mill:
    cash: 0.9 * ounces * (au_price - selling_cost) - 9.5 * tonnes
    capacity: {tonnes: $mill}
    overflow: pile                    # feed beyond the capacity waits on the pile
  pile:
    stockpile: {to: [mill], reclaim: fill}
    cash: -0.5 * tonnes - 0.85 * out.tonnes
    targets:                          # the stock varies by realisation, hence an assumed penalty per tonne
      room: {of: stock.tonnes, max: $pile, penalty: 10}
  leach:
    cash: 0.5 * ounces * (au_price - selling_cost) - 5 * tonnes
    capacity: {tonnes: $leach}
    overflow: dump                    # assumed
  dump: {}
