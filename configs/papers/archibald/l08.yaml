format: 1
description: Table 3, L08 (Archibald et al. 1997)
problem: ../../../problems/l08.yaml
methods:
  lp: {}
  aggregate: {levels: 11}
  water-values: {levels: 11}
  sddp: {}
