format: 1
description: Knezevo under both allocations, with the defaults and the paper's 45 training years
problem: ../../../problems/knezevo.yaml
methods:
  ndp: {}
  nsdp: {years: 45}
  nrl: {years: 45}
sweep:
  problem.allocation: [linear, quadratic]
