# Table 2 of Archibald, McKinnon and Thomas (1997), on the paper's 11 levels.
format: 1
description: Three reservoirs with head effects (Archibald et al. 1997)
problem: ../problems/h03.yaml
methods:
  full: {levels: 11}
  aggregate: {levels: 11}
