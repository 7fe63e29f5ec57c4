# Table 5 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Least cost for irrigation, system S, low variation
problem: ../../../problems/twin-cost.yaml
set:
  name: cost-irrigation-s-lv
  evaluation.years: 50
  goal.reliability: 94%
  reservoirs.r1.leakage: 1%
  reservoirs.r2: {capacity: 253.2, initial: 50%, leakage: 1%}
  # 210 hm3 a year: about 90% of the reliable yield of this series.
  demands.supply.amount: [0, 0, 0, 0, 0, 10.5, 21, 42, 48.3, 46.2, 31.5, 10.5]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
