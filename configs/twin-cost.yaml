format: 1
description: The least conveyance cost at a reliability (Koutsoyiannis and Economou 2003)
problem: ../problems/twin-cost.yaml
methods:
  pso: {form: full, seasons: 2}
  sop: {}
