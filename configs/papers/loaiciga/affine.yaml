format: 1
description: An affine rule for Shasta at the paper's reliabilities, beside two other methods
problem: ../../../problems/shasta.yaml
set:
  name: shasta-0.99
  goal.limits.shasta.max.reliability: 0.99
  goal.limits.shasta.final.reliability: 0.99
methods:
  risk-qp: {rule: affine, points: 5}
  full: {}
  sop: {}
