# Table 5 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Least cost for irrigation, system S, high variation
problem: ../../../problems/twin-cost.yaml
set:
  name: cost-irrigation-s-hv
  evaluation.years: 50
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
  goal.reliability: 94%
  reservoirs.r1.leakage: 1%
  reservoirs.r2: {capacity: 253.2, initial: 50%, leakage: 1%}
  # 190 hm3 a year: about 90% of the reliable yield of this series.
  demands.supply.amount: [0, 0, 0, 0, 0, 9.5, 19, 38, 43.7, 41.8, 28.5, 9.5]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
