# reso run configs/knezevo-pareto.yaml --out results/pareto
# reso compare results/pareto --pareto --objective shortage --objective "energy target"
format: 1
description: Supply against energy at Knezevo, as a sweep over weights for compare --pareto
problem: ../problems/knezevo.yaml
methods:
  nsdp: {levels: 45, points: 3}
sweep:
  problem.rewards.energy_target.weight: [0.01, 1, 10, 100]
  problem.rewards.level.knezevo.min.weight: [2000, 2000000]
