format: 1
description: Water supply under a flood pool, by month (Folsom Lake)
problem: ../problems/folsom.yaml
seed: 1
methods:
  full: {}        # stochastic dynamic programming
  sop: {}         # meet the demand whenever possible
  foresight: {}   # the best that could have been done, knowing the inflows
