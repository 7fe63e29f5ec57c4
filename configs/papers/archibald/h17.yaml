# Neither `full` nor `lp` can run. The bound is the one that `sddp` proves.
format: 1
description: L17 with varying heads, against a bound (Archibald et al. 1997)
problem: ../../../problems/h17.yaml
methods:
  aggregate: {levels: 11}
  water-values: {levels: 11}
  sddp: {}
