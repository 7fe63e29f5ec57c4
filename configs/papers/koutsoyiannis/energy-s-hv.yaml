# Table 6 of Koutsoyiannis and Economou (2003). Every method is tuned and evaluated on one series.
format: 1
description: Firm energy, system S, high variation
problem: ../../../problems/twin-symmetric-energy.yaml
set:
  name: energy-s-hv
  evaluation.years: 16
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
methods:
  pso: {train_on: evaluation}
  equivalent: {train_on: evaluation}
  foresight: {}
sweep:
  methods.pso.form: [full, homogeneous, space]
  methods.pso.seasons: [1, 2]
