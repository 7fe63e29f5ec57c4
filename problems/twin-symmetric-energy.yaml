# Firm and secondary energy from two reservoirs that are sized by their inflows (system S).
# A hypothetical system of Koutsoyiannis and Economou (2003), Table 3, with synthetic inflows.
# The paper gives no initial storage; half full is assumed.
format: 1
name: twin-symmetric-energy
units: {volume: hm3, energy: GWh}
time: {step: month, horizon: cyclic, start: november}

# Productivity is 0.0025 GWh per hm3 and metre of head, and storage goes as the cube of the depth
# (equations 9 and 12).
reservoirs:
  r1:
    capacity: 150
    initial: 50%
    leakage: 1%
    turbine:
      capacity: 28
      productivity:
        storage: [0%, 0.8%, 6.4%, 12.5%, 21.6%, 34.3%, 51.2%, 72.9%, 100%]
        value: [0.075, 0.105, 0.135, 0.15, 0.165, 0.18, 0.195, 0.21, 0.225]
  r2:
    capacity: 253.2
    initial: 50%
    leakage: 1%
    turbine:
      capacity: 47.3
      productivity:
        storage: [0%, 0.8%, 6.4%, 12.5%, 21.6%, 34.3%, 51.2%, 72.9%, 100%]
        value: [0.075, 0.105, 0.135, 0.15, 0.165, 0.18, 0.195, 0.21, 0.225]

goal: {kind: firm-energy, firm_price: 1, secondary_price: 0.5}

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
