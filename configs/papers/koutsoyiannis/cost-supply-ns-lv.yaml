# Table 5 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Least cost for water supply, system NS, low variation
problem: ../../../problems/twin-cost.yaml
set:
  name: cost-supply-ns-lv
  evaluation.years: 16
  # 240 hm3 a year: about 90% of the reliable yield of this series.
  demands.supply.amount: [18.48, 18.48, 18.48, 17.04, 18.72, 18.48, 20.64, 22.08, 23.04, 21.6, 22.32, 20.64]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
