format: 1
description: The classic four reservoirs in whole numbers (Larson 1968)
problem: ../problems/four-discrete.yaml
seed: 1
methods:
  lp: {}
  full: {levels: 11, levels_of: {r4: 16}}   # the whole numbers
