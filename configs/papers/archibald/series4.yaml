format: 1
description: A stand-in for T04 of Table 2 (Archibald et al. 1997)
problem: ../../../problems/series4.yaml
seed: 1
methods:
  full: {levels: 11}
  aggregate: {levels: 11}
  water-values: {levels: 11}
  sddp: {}
