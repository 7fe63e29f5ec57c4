# The grid, classes and learner of Delipetrev, Jonoski and Solomatine (2017). Its discount of 0.5 a
# week is left out, since that empties the reservoir; configs/papers/delipetrev has it.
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
  ndp: {levels: 73}
