# What are forecasts worth at this dam? `reso run` and `reso compare` tell.
problem: ../problems/floods.yaml
methods:
  sop: {}
  full: {}
  mpc: {}
  on-the-mean: {method: mpc, forecast: mean}
  cautious: {method: mpc, cvar_weight: 0.5}
  foresight: {}
