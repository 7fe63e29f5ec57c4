format: 1
description: Firm and secondary energy from two reservoirs (Koutsoyiannis and Economou 2003)
problem: ../problems/twin-energy.yaml
methods:
  pso: {form: full, seasons: 2}
  equivalent: {}
  sop: {}
