# The paper's 0.99 cannot be kept in its model on these inflows, so this asks 0.95 of the greatest
# storage and 0.90 of the final window.
format: 1
description: The paper's linear model of Shasta, by its equations 8 and 9 and by its equation 11
problem: ../../../problems/shasta.yaml
set:
  name: shasta-line
  goal.spillway: line
  goal.limits.shasta.max.reliability: 0.95
methods:
  risk-qp: {points: 11, settle: false}
  equation-11: {method: risk-qp, points: 11, settle: false, objective: printed}
