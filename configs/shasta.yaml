# The knee of the frontier is adopted. For another point, set point, risk_aversion or required_mean.
format: 1
description: Revenue against risk at Shasta in April (Loaiciga and Mariño 1986)
problem: ../problems/shasta.yaml
methods:
  risk-qp: {points: 11}
