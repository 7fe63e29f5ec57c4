# Table 6 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Firm energy, system S, low variation
problem: ../../../problems/twin-symmetric-energy.yaml
set:
  name: energy-s-lv
  evaluation.years: 16
methods:
  pso: {train_on: evaluation}
  equivalent: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous, space]
  methods.pso.seasons: [1, 2]
