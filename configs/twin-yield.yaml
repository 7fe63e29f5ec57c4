format: 1
description: The reliable yield of two reservoirs in parallel (Koutsoyiannis and Economou 2003)
problem: ../problems/twin-yield.yaml
methods:
  pso: {form: full, seasons: 2}
  equivalent: {}
  sop: {}
