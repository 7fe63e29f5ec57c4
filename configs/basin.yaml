format: 1
description: A made-up basin with a flood pool, transfers, a pump, travel time and licences, by week
problem: ../problems/basin.yaml
seed: 1
methods:
  sddp: {classes: 3, points: 2, max_iterations: 8}   # plans with every work
  sop: {}         # meet the demands whenever possible
  foresight: {}   # the best that could have been done, knowing the inflows
