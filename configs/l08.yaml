# Table 3 of Archibald, McKinnon and Thomas (1997), on the paper's 11 levels.
format: 1
description: Eight hydropower reservoirs (Archibald et al. 1997)
problem: ../problems/l08.yaml
methods:
  aggregate: {levels: 11}
  lp: {}
