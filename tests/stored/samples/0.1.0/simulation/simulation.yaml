format: 1
samples: samples.csv
coordinates: [x, y, z]
variables: [cu, au]
grid: {origin: [10, 10, 5], size: [20, 20, 10], count: [5, 4, 2], points: [2, 2, 1]}
variograms: {nugget: 0.2, structures: [{model: spherical, sill: 0.8, ranges: 40}]}
realisations: 2
seed: 1
