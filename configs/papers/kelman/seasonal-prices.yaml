# Set 2 of Table 5. Each seed draws a SYNTHETIC record of 57 years to learn from. The policy is
# evaluated on those years, and on 57 others. The states are those of Table 3, from January.
format: 1
description: The value of forecasts under seasonal prices (Kelman et al. 1990)
problem: ../../../problems/feather.yaml
set:
  name: feather-seasonal
  evaluation: {scenarios: 1, years: 57}
methods:
  ssdp: {levels: 35, classes: 5, years: 57, releases: 11, season_end: july}
sweep:
  problem.reservoirs.almanor.minimum: [500, 700, 800, 900]
  problem.inflows.in_sample: [true, false]
  methods.ssdp.state:
    - none
    - [forecast, forecast, forecast, forecast, forecast, forecast, flow, flow, flow, none, none, none]
  seed: [0, 1, 2, 3, 4]
