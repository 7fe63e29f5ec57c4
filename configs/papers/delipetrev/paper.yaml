# The paper states a discount of 0.5 for nrl, and none for nsdp. Both policies are look-up tables.
format: 1
description: Knezevo under both allocations, with the settings of Delipetrev et al. (2017)
problem: ../../../problems/knezevo.yaml
methods:
  ndp: {levels: 73}
  nsdp: {levels: 73, decisions: grid, classes: 5, points: 1, years: 45, policy: table}
  nrl:
    levels: 73
    decisions: grid
    classes: 5
    points: 1
    years: 45
    state: tributary
    updates: visited
    episodes: 400000
    learning_rate: 0.8
    exploration: 0.8
    exploration_halving: 100000
    discount: 0.5
sweep:
  problem.allocation: [linear, quadratic]
