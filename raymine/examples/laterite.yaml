# A plan for the generated laterite that simulation.yaml simulates. First run:
#   raymine simulate simulation.yaml --out simulated
# The plant's bands are those that de Freitas and Dimitrakopoulos (2014) quote. All other values are assumed.
# Units: metres, dry tonnes, years, dollars; grades in %.
format: 1
name: laterite
periods: $periods
discount_rate: 0.10

parameters:
  ni_price: 16000                     # per tonne
  recovery: 0.88

mines:
  ridge:
    blocks: simulated/blocks.csv
    block_size: [12, 12, 3]
    realisations: $realisations
    holdout: $holdout                 # one whole geometry
    slope: 35
    attributes:
      tonnes: volume * density
      ni_t: tonnes * ni / 100
      fe_t: tonnes * fe / 100
      sio2_t: tonnes * sio2 / 100
      mgo_t: tonnes * mgo / 100
    materials:
      saprolite: {where: "rock == 'SAP'", to: [plant, pile, dump], clusters: 12, by: [ni, fe]}
      waste: {to: [dump]}
    cash: -4 * tonnes
    targets:
      fleet: {of: tonnes, max: $fleet, penalty: 50}

nodes:
  plant:
    cash: ni_t * recovery * ni_price - 130 * tonnes
    capacity: {tonnes: $plant}
    overflow: pile
    targets:
      silica_magnesia: {of: sio2_t, per: mgo_t, min: 1.5, max: 2.0, penalty: 2000}
      iron: {of: fe_t, per: tonnes, min: 0.12, max: 0.16, penalty: 4000}
  pile:
    stockpile: {to: [plant]}
    cash: -1.5 * out.tonnes
  dump: {}
