# Heads that vary, so that `lp` cannot run, on too many reservoirs for `full`.
format: 1
description: Seventeen hydropower reservoirs with varying heads (synthetic)
problem: ../problems/h17.yaml
methods:
  water-values: {levels: 11}
  sddp: {}
  aggregate: {levels: 11}
