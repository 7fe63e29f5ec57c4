# Table 4 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Reliable yield for irrigation, system NS, high variation
problem: ../../../problems/twin-yield.yaml
set:
  name: yield-irrigation-ns-hv
  evaluation.years: 50
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
  goal.reliability: 94%
  demands.supply.amount: [0, 0, 0, 0, 0, 5, 10, 20, 23, 22, 15, 5]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
