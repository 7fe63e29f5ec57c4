# A stand-in for the row T04 of Table 2 in Archibald, McKinnon and Thomas (1997).
format: 1
description: Four reservoirs in series over twelve periods (synthetic)
problem: ../problems/series4.yaml
seed: 1
methods:
  full: {levels: 11}
  aggregate: {levels: 11}
