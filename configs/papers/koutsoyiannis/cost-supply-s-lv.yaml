# Table 5 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Least cost for water supply, system S, low variation
problem: ../../../problems/twin-cost.yaml
set:
  name: cost-supply-s-lv
  evaluation.years: 16
  reservoirs.r1.leakage: 1%
  reservoirs.r2: {capacity: 253.2, initial: 50%, leakage: 1%}
  # 230 hm3 a year: about 90% of the reliable yield of this series.
  demands.supply.amount: [17.71, 17.71, 17.71, 16.33, 17.94, 17.71, 19.78, 21.16, 22.08, 20.7, 21.39, 19.78]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
