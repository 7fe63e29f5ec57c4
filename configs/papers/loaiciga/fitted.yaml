format: 1
description: A fixed schedule for Shasta, settled on the simulator
problem: ../../../problems/shasta.yaml
methods:
  risk-qp: {points: 5}
