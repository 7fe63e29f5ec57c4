# Not in the paper. The rule is tuned on 500 years, and evaluated on 1,000 others.
format: 1
description: Firm energy in the long run, with and without holding back, system NS, low variation
problem: ../../../problems/twin-energy.yaml
set:
  name: long-energy-ns-lv
methods:
  pso: {}
sweep:
  methods.pso.hold_back: [false, true]
