# Table 5 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Least cost for water supply, system S, high variation
problem: ../../../problems/twin-cost.yaml
set:
  name: cost-supply-s-hv
  evaluation.years: 16
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
  reservoirs.r1.leakage: 1%
  reservoirs.r2: {capacity: 253.2, initial: 50%, leakage: 1%}
  # 210 hm3 a year: about 90% of the reliable yield of this series.
  demands.supply.amount: [16.17, 16.17, 16.17, 14.91, 16.38, 16.17, 18.06, 19.32, 20.16, 18.9, 19.53, 18.06]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
