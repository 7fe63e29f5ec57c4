format: 1
description: Table 2, H04 (Archibald et al. 1997)
problem: ../../../problems/h04.yaml
methods:
  full: {levels: 11}
  aggregate: {levels: 11}
  water-values: {levels: 11}
  sddp: {}
