# The least cost of conveying a demand from two unlike reservoirs (system NS).
# A hypothetical system of Koutsoyiannis and Economou (2003), Table 3, with synthetic inflows.
# The paper gives no initial storage; half full is assumed.
format: 1
name: twin-cost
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
    # Water supply (Table 1) of 230 hm3 a year, about 90% of the reliable yield.
    amount: [17.71, 17.71, 17.71, 16.33, 17.94, 17.71, 19.78, 21.16, 22.08, 20.7, 21.39, 19.78]

rewards:
  conveyance:
    supply: {r1: 1.3, r2: 1}

goal: {kind: cost, reliability: 93.75%}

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
