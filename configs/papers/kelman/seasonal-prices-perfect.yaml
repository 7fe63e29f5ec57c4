# As seasonal-prices.yaml, but the forecasts of the system's runoff to July have no error. This shows
# how much better forecasts could add.
format: 1
description: Perfect forecasts under seasonal prices (Kelman et al. 1990)
problem: ../../../problems/feather.yaml
set:
  name: feather-seasonal-perfect
  evaluation: {scenarios: 1, years: 57}
  inflows.forecast.correlation: [1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0]
methods:
  ssdp:
    levels: 35
    classes: 5
    years: 57
    releases: 11
    season_end: july
    state: [forecast, forecast, forecast, forecast, forecast, forecast, flow, flow, flow, none, none, none]
sweep:
  problem.reservoirs.almanor.minimum: [500, 700, 800, 900]
  problem.inflows.in_sample: [true, false]
  seed: [0, 1, 2, 3, 4]
