# For `reso warm`: hydropower on a tree, under Markov inflows.
format: 1
problem: ../../problems/h03.yaml
set:
  evaluation.scenarios: 2
