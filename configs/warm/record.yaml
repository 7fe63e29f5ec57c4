# For `reso warm`: a record with forecasts, whose inflows come after the decision.
format: 1
problem: ../../problems/floods.yaml
set:
  inflow_known: false
