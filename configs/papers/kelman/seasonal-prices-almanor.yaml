# As seasonal-prices.yaml, but the SYNTHETIC forecasts and the state tell of Almanor's inflow alone, as
# in the paper. That includes what comes from Mountain Meadows. The runs without forecasts are there.
format: 1
description: Forecasts of Almanor's inflow under seasonal prices (Kelman et al. 1990)
problem: ../../../problems/feather.yaml
set:
  name: feather-seasonal-almanor
  evaluation: {scenarios: 1, years: 57}
  inflows.forecast.sites: [mountain_meadows, almanor]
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
