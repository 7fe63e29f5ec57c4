format: 1
description: A hydropower cascade by week (Waitaki, New Zealand)
problem: ../problems/waitaki.yaml
seed: 1
methods:
  aggregate: {levels: 5, classes: 3, points: 2}
  sop: {}
  foresight: {}
