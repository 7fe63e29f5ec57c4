# Each release also rises with the storage and with yesterday's inflow.
format: 1
description: Shasta in April at the reliabilities of Loaiciga and Mariño (1986), by an affine rule
problem: ../problems/shasta.yaml
set:
  name: shasta-0.99
  goal.limits.shasta.max.reliability: 0.99
  goal.limits.shasta.final.reliability: 0.99
methods:
  risk-qp: {rule: affine, points: 5}
