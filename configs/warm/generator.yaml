# For `reso warm`: a cycle with a demand, on generated inflows whose droughts last.
format: 1
problem:
  name: generator
  time: {step: month, horizon: cyclic}
  reservoirs:
    lake: {capacity: 100, initial: 50}
  demands:
    town: {from: lake, amount: 9, shortage: {exponent: 2}}
  inflows:
    model: par
    sites:
      lake: {mean: 10, deviation: 4, lag1: 0.6, higher_lags: [0.6, 0.6, 0.6]}
  evaluation: {scenarios: 2, years: 2}
methods:
  full: {drought_levels: 2}
  rule:
    rules:
      lake:
        - {when: {storage: {below: {tune: [0, 100]}}}, supply: 80%}
  visited: {method: nrl, updates: visited}
  look-up: {method: nsdp, policy: table}
