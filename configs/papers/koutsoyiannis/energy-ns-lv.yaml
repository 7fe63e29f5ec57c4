# Table 6 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Firm energy, system NS, low variation
problem: ../../../problems/twin-energy.yaml
set:
  name: energy-ns-lv
  evaluation.years: 16
methods:
  pso: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous]
  methods.pso.seasons: [1, 2]
