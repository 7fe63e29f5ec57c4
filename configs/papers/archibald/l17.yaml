format: 1
description: Table 3, L17 (Archibald et al. 1997)
problem: ../../../problems/l17.yaml
methods:
  lp: {}
  aggregate: {levels: 11}
  water-values: {levels: 11}
  sddp: {}
