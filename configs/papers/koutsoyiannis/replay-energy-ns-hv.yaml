# Each seed draws one series of 16 years and tunes a rule on it. The table replays every rule.
format: 1
description: Firm energy on 40 tuning series, system NS, high variation
problem: ../../../problems/twin-energy.yaml
set:
  name: energy-ns-hv
  evaluation.years: 16
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
methods:
  pso: {train_on: evaluation, starts: 1}
sweep:
  methods.pso.hold_back: [false, true]
  seed:
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19,
     20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39]
