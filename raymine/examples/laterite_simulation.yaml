# Joint simulation of a nickel laterite, after de Freitas and Dimitrakopoulos (2014).
# The deposit and its drill holes are generated. Values marked "paper" are the paper's at full size; others are assumed.
# Units: metres; grades in %; density in dry tonnes per cubic metre. -99 marks core that was not assayed.
format: 1
name: laterite
holes:
  collars: collars.csv
  surveys: surveys.csv
  assays: assays.csv
  composite: 1                        # paper
variables: [ni, co, fe, sio2, mgo, density]
units: {length: m, ni: "%", co: "%", fe: "%", sio2: "%", mgo: "%", density: t/m³}
density: density
topography: topography.csv
grid:
  origin: [6, 6, 301.5]               # the first block's centre
  size: [12, 12, 3]                   # paper
  count: $count
  points: [4, 4, 3]                   # paper
domains:
  column: rock
  layers: [LIM, SAP, BED]             # limonite, saprolite and bedrock, from the top down
  geometries: $geometries             # paper
  units:
    LIM: {trend: depth}               # paper
    BED:                              # waste, so its grades are not simulated
      constant: {ni: 0.35, co: 0.013, fe: 6.8, sio2: 43, mgo: 34, density: 1.87}
realisations: $realisations           # paper
seed: 1
