format: 1
description: Shasta with the paper's straight spillway, beside methods that adapt to the storage
problem: ../../../problems/shasta.yaml
methods:
  risk-qp: {points: 11}
  full: {}
  sop: {}
