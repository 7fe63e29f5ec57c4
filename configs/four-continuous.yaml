format: 1
description: The classic four reservoirs (Murray and Yakowitz 1979)
problem: ../problems/four-continuous.yaml
seed: 1
methods:
  lp: {}
  foresight: {}
