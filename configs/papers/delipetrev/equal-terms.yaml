# The paper's settings, but with one discount and one way of deciding for both methods. 0.98 is the
# discount of the first author's earlier model (github.com/deblagoj/MultiObjective-RL-4states).
format: 1
description: nsdp and nrl on equal terms (Delipetrev et al. 2017)
problem: ../../../problems/knezevo.yaml
methods:
  nsdp: {levels: 73, decisions: grid, classes: 5, points: 1, years: 45}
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
  nrl-all: {method: nrl, levels: 73, decisions: grid, classes: 5, points: 1, years: 45, state: tributary}
sweep:
  problem.allocation: [linear, quadratic]
  methods.nsdp.policy: [table, look-ahead]
  methods.nsdp.discount: [0.5, 0.98]
  methods.nrl.policy: [table, look-ahead]
  methods.nrl.discount: [0.5, 0.98]
  methods.nrl-all.policy: [table, look-ahead]
  methods.nrl-all.discount: [0.5, 0.98]
