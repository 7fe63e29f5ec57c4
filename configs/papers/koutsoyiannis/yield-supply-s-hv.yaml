# Table 4 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Reliable yield for water supply, system S, high variation
problem: ../../../problems/twin-symmetric-yield.yaml
set:
  name: yield-supply-s-hv
  evaluation.years: 16
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
methods:
  pso: {train_on: evaluation}
  equivalent: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
