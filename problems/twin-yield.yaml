# The reliable yield of two unlike reservoirs in parallel (system NS).
# A hypothetical system of Koutsoyiannis and Economou (2003), Table 3, with synthetic inflows.
# The paper gives no initial storage; half full is assumed.
format: 1
name: twin-yield
units: {volume: hm3}
time: {step: month, horizon: cyclic, start: november}

reservoirs:
  r1:
    capacity: 150
    initial: 50%
    leakage: {storage: [0, 150], value: [1, 2.5]}  # 1 hm3 a month, and 1% of the storage
  r2: {capacity: 300, initial: 50%}

demands:
  supply:
    from: [r1, r2]
    # Water supply, in percent of the year (Table 1). The goal finds the size.
    amount: [7.7, 7.7, 7.7, 7.1, 7.8, 7.7, 8.6, 9.2, 9.6, 9.0, 9.3, 8.6]

goal: {kind: yield, reliability: 93.75%}

# Tables 1 and 2: 112.5 and 189.9 hm3 a year. The low-variation case; the high one has a cv of 0.7.
inflows:
  model: par
  sites:
    r1:
      mean: [2.475, 9.225, 24.75, 28.4625, 22.725, 11.5875, 5.85, 2.925, 1.4625, 0.675, 0.3375, 2.025]
      cv: 0.5
      skew: 1.0
      lag1: 0.7
    r2:
      mean: [5.1273, 15.5718, 39.879, 45.576, 36.6507, 19.3698, 10.2546, 5.697, 3.4182, 2.2788, 1.7091, 4.3677]
      cv: 0.5
      skew: 1.5
      lag1: 0.8
  correlation: 0.6
