# A spillway that adds no water cannot keep the final window at 0.90, so this asks for 0.80.
format: 1
description: Shasta with a spillway that stops at its crest, under looser chance limits
problem: ../../../problems/shasta.yaml
set:
  name: shasta-fitted
  goal.spillway: fitted
  goal.limits.shasta.max.reliability: 0.90
  goal.limits.shasta.final.reliability: 0.80
methods:
  risk-qp: {points: 11, quantiles: empirical}
