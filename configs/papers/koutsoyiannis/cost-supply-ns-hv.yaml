# Table 5 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Least cost for water supply, system NS, high variation
problem: ../../../problems/twin-cost.yaml
set:
  name: cost-supply-ns-hv
  evaluation.years: 16
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
  # 220 hm3 a year: about 90% of the reliable yield of this series.
  demands.supply.amount: [16.94, 16.94, 16.94, 15.62, 17.16, 16.94, 18.92, 20.24, 21.12, 19.8, 20.46, 18.92]
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
