# A copper mine's business case: whether and when to add a mill line, how many trucks to buy, how fine to grind,
# whether to open a satellite pit, and when to close, all after tax. The deposits are generated, and every value is
# assumed.
format: 1
name: expansion
periods: $periods
discount_rate: 0.08
units: {currency: USD, length: m, tonnes: t, cu_t: t, work: t, copper: t, head: "%"}

initial_capital: $initial                 # the first mill line and the first fleet
capital: 0.12 * main.tonnes               # sustaining
tax: {rate: 0.3, depreciation: 8}
life: {fixed_cost: $overheads, closure_cost: $closure}

parameters:
  cu_price: 6800                          # per tonne, net of smelting and freight
  first_fleet: {1: $own_fleet, 8: 0}      # tonnes a year, until those trucks wear out

investments:
  second_line: {cost: $line_cost, lead: 2}
  trucks: {cost: $truck_cost, lead: 1, lasts: 7, max: 30}

modes:
  grind:
    fine: {recovery: 0.91, rate: 0.9, power: 4.2}
    coarse: {recovery: 0.86, rate: 1.1, power: 3.4}

curves:
  yield: [[0, 0.7], [0.3, 0.94], [0.6, 1], [1.5, 1.02]]   # on the recovery, by head grade

mines:
  main:
    blocks: main.csv
    block_size: $main_size
    realisations: $realisations
    holdout: $holdout
    slope: 45
    # mining_width: 75                    # the floor that equipment needs. Without it, plans are slivers.
    attributes:
      tonnes: 2.6 * volume
      cu_t: tonnes * cu / 100
      work: tonnes * hard                 # the mill's time, in tonnes of ore of usual hardness
    materials:
      ore: {where: cu >= 0.12, to: [mill, pile, dump], clusters: 20, by: [cu, hard]}
      waste: {to: [dump]}
    cash: {mining: -2.3 * tonnes}
  satellite:
    blocks: satellite.csv
    block_size: $satellite_size
    realisations: $realisations
    holdout: $holdout
    slope: 45
    life: {opening_cost: $road, fixed_cost: $camp, closure_cost: $satellite_closure}
    attributes:
      tonnes: 2.6 * volume
      cu_t: tonnes * cu / 100
      work: tonnes * hard
    materials:
      ore: {where: cu >= 0.12, to: [mill, pile, dump], clusters: 12, by: [cu, hard]}
      waste: {to: [dump]}
    cash: {mining: -2.3 * tonnes, haulage: -2.5 * (out.mill.tonnes + out.pile.tonnes)}
    targets:
      rate: {of: tonnes, max: $satellite_rate}

scenarios: paired
targets:
  fleet: {of: main.tonnes + satellite.tonnes, max: first_fleet + $truck * trucks}

nodes:
  mill:
    define:
      head: 100 * cu_t / tonnes
      copper: cu_t * recovery * yield(head)   # without `* yield(head)` the case is linear, and has a bound
    cash:
      revenue: copper * cu_price
      grinding: -power * work
      flotation: -5 * tonnes
    capacity:
      work: ($first_line + $next_line * second_line) * rate
    overflow: pile
    targets:
      tailings: {of: tonnes, max: $tailings, cumulative: true, penalty: 30}
  pile:
    stockpile: {to: [mill]}
    cash: {rehandling: -0.8 * out.tonnes}
  dump: {}

cash: {royalty: -0.03 * cu_price * mill.copper}
