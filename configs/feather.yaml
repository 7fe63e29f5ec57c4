# The paper's 35 levels, 57 scenarios and 5 forecast classes.
format: 1
description: A hydropower cascade run on snowmelt forecasts (Kelman et al. 1990)
problem: ../problems/feather.yaml
methods:
  ssdp: {levels: 35, scenarios: 57, season_end: july}
