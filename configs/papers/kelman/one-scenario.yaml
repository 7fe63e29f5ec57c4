# One year of mean inflows under the prices of Table 2, which shows what is lost by keeping the small
# reservoirs as full as Almanor. The paper does not print its start or its end. Here every reservoir
# is ASSUMED to start at 60% of its useful storage, and must end there.
format: 1
description: One scenario against a deterministic optimiser (Kelman et al. 1990)
problem: ../../../problems/feather.yaml
set:
  name: feather-mean-year
  time.horizon: finite
  inflow_known: true
  rewards.energy: [{price: [1.25, 1.05, 0.90, 0.94, 0.98, 1.20, 1.32, 1.34, 1.30, 1.15, 1.00, 1.10]}]
  reservoirs.almanor.initial: 885.8
  reservoirs.almanor.final: 885.8
  reservoirs.mountain_meadows.final: 15.2
  reservoirs.butt_valley.final: 30.8
  reservoirs.bucks.final: 77
  evaluation: {}
  inflows:
    model: record
    values:
      bucks: [7.967, 8.753, 10.7, 13.99, 18.4, 10.44, 3.283, 1.139, 0.8352, 1.56, 3.698, 6.883]
      grizzly: [5.143, 5.601, 7.044, 8.389, 8.85, 4.173, 1.389, 0.7417, 0.5714, 1.396, 2.373, 4.527]
      mountain_meadows: [19.32, 19.73, 25.04, 29.06, 33.51, 23.37, 16.62, 14.21, 11.65, 12.7, 14.6, 18.76]
      almanor: [39.22, 40.05, 50.84, 59.01, 68.03, 47.45, 33.74, 28.84, 23.65, 25.78, 29.65, 38.08]
      butt_valley: [5.284, 6.032, 8.837, 11.72, 11.86, 5.683, 2.925, 2.439, 2.247, 2.902, 3.227, 4.818]
      rock_creek: [96.43, 117.7, 145.2, 149.7, 120.9, 50.73, 18.22, 10.6, 10.22, 14.91, 31.13, 70.73]
      cresta: [23.26, 31.01, 33.86, 33.86, 31.21, 18.92, 9.279, 5.796, 5.749, 5.873, 9.997, 17.6]
      poe: [23.26, 31.01, 33.86, 33.86, 31.21, 18.92, 9.279, 5.796, 5.749, 5.873, 9.997, 17.6]
methods:
  ssdp: {levels: 35}
  fine: {method: ssdp, levels: 351}
  foresight: {}
