# Not in the paper. The rule is tuned on 500 years, and evaluated on 1,000 others.
format: 1
description: Firm energy in the long run, with and without holding back, system S, high variation
problem: ../../../problems/twin-symmetric-energy.yaml
set:
  name: long-energy-s-hv
  inflows.sites.r1.cv: 0.7
  inflows.sites.r2.cv: 0.7
methods:
  pso: {}
sweep:
  methods.pso.hold_back: [false, true]
