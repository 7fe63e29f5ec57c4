# Table 4 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Reliable yield for water supply, system NS, low variation
problem: ../../../problems/twin-yield.yaml
set:
  name: yield-supply-ns-lv
  evaluation.years: 16
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
  methods.foresight.withhold: [false, true]
