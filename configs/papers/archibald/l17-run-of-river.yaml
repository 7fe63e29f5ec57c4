# The paper's smaller problems merge L17's reservoirs, and their capacities leave out those of r13
# (Jupiá) and r17 (Itaipu). This variant of ours leaves them out of L17 too. The plants stay.
format: 1
description: L17 without storage at r13 and r17 (Archibald et al. 1997)
problem: ../../../problems/l17.yaml
set:
  name: l17-run-of-river
  reservoirs.r13.capacity: 0
  reservoirs.r13.terminal_value: null
  reservoirs.r17.capacity: 0
  reservoirs.r17.terminal_value: null
methods:
  lp: {}
  aggregate: {levels: 11}
