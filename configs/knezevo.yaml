# The grid, classes and learner of Delipetrev, Jonoski and Solomatine (2017). Unlike the paper's, both
# policies decide afresh on the actual inflow, and nrl has no discount of 0.5 a week, which would
# empty the reservoir. configs/papers/delipetrev has the paper's exact settings.
# The methods' own defaults do better: for those, solve problems/knezevo.yaml.
format: 1
description: A reservoir with five users, level limits and five plants (Delipetrev et al. 2017)
problem: ../problems/knezevo.yaml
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
    policy: look-ahead
  ndp: {levels: 73}
