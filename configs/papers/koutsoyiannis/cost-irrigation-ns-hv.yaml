# Table 5 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Least cost for irrigation, system NS, high variation
problem: ../../../problems/twin-cost.yaml
set:
  name: cost-irrigation-ns-hv
  evaluation.years: 50
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
  goal.reliability: 94%
  # 185 hm3 a year: about 90% of the reliable yield of this series.
  demands.supply.amount: [0, 0, 0, 0, 0, 9.25, 18.5, 37, 42.55, 40.7, 27.75, 9.25]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
