# Knezevo reservoir on the Zletovica: five users, two level limits and an energy target.
# Storage limits, level targets and weights are from Delipetrev, Jonoski and Solomatine (2017). The
# curve, evaporation and plants are from the first author's earlier monthly model
# (github.com/deblagoj/prototype). The start, the demands, the energy target and the division of the
# tributary inflow are ASSUMED, and the order of the intakes is RECONSTRUCTED from the plants' flows.
format: 1
name: knezevo
units: {volume: ML}             # 1,000 m3, the unit that the paper's weights are for
time: {step: week, horizon: cyclic, start: january}

reservoirs:
  knezevo:
    capacity: 23500
    minimum: 1500
    initial: 15000
    to: hec1
    curve:
      storage: [0, 258, 1002, 3209, 6101, 10119, 15368, 22011, 30164]
      level: [990, 1000, 1008, 1020, 1030, 1040, 1050, 1060, 1070]
      area: [0, 0.052, 0.134, 0.233, 0.345, 0.458, 0.591, 0.738, 0.895]
    evaporation: {jan: 1.5 mm/month, feb: 6 mm/month, mar: 22.8 mm/month, apr: 49 mm/month,
                  may: 88 mm/month, jun: 117 mm/month, jul: 134 mm/month, aug: 124 mm/month,
                  sep: 83 mm/month, oct: 48 mm/month, nov: 17 mm/month, dec: 4.7 mm/month}
    turbine: {capacity: 1.5 m3/s, efficiency: 0.8155, tailwater: 990}   # 8 kW per m3/s and metre
  hec1:                         # 170 m of head on all but the first 0.05 m3/s
    capacity: 0
    to: upper intake
    turbine:
      power: {flow: [0.05 m3/s, 1.5 m3/s], value: [0 kW, 1972 kW]}
  upper intake: {capacity: 0, to: hec2}
  hec2:
    capacity: 0
    to: lower intake
    turbine: {capacity: 2.1 m3/s, efficiency: 0.8512, head: 200}        # 8.35 kW
  lower intake: {capacity: 0, to: hec3}
  hec3:                         # its users draw below the plant
    capacity: 0
    turbine: {capacity: 1.8 m3/s, efficiency: 0.8512, head: 140}

demands:                        # about 45 hm3 a year
  first towns:                  # D3
    from: upper intake
    amount: 0.13 m3/s
    shortage: {weight: 200, exponent: 2}
    turbine: {productivity: 0.3889 kWh/m3, capacity: 0.14 m3/s}         # HEC6
  upper zone:                   # D4
    from: lower intake
    amount: {jan: 0, feb: 0, mar: 0, apr: 0.23 m3/s, may: 0.45 m3/s, jun: 0.77 m3/s,
             jul: 1.0 m3/s, aug: 0.9 m3/s, sep: 0.42 m3/s, oct: 0, nov: 0, dec: 0}
    shortage: {weight: 1, exponent: 2}
  second towns:                 # D5
    from: hec3
    amount: 0.42 m3/s
    shortage: {weight: 200, exponent: 2}
  lower zone:                   # D6
    from: hec3
    amount: {jan: 0, feb: 0, mar: 0, apr: 0.34 m3/s, may: 0.65 m3/s, jun: 1.12 m3/s,
             jul: 1.46 m3/s, aug: 1.3 m3/s, sep: 0.62 m3/s, oct: 0, nov: 0, dec: 0}
    shortage: {weight: 1, exponent: 2}
  ecological flow:              # D7
    from: hec3
    amount: 0.1 m3/s
    consumed: false
    shortage: {weight: 300, exponent: 2}

allocation: quadratic

rewards:
  level:
    knezevo:
      min: {target: 1021.5, weight: 2000000, exponent: 2}               # D1
      max: {target: 1060, weight: 2000000, exponent: 2}                 # D2
  energy_target: {target: 4 MW, weight: 0.01, exponent: 2}              # D8

# SYNTHETIC: a generator fitted to the 40 training years of that model's monthly record, spread
# evenly over the weeks. Of the tributary inflow, 40% joins at the upper intake and 60% at the lower.
inflows:
  model: par
  correlation: 0.98
  sites:
    knezevo:
      mean: [459, 423, 423, 439, 467, 495, 507, 572, 690, 808, 861, 881, 1067, 1253, 1419, 1419,
        1355, 1280, 1204, 1192, 1110, 900, 689, 561, 549, 443, 337, 242, 242, 206, 153, 100, 84, 82,
        74, 66, 60, 60, 100, 144, 188, 192, 216, 260, 305, 326, 336, 378, 420, 452, 478, 469]
      cv: [0.92, 0.82, 0.82, 0.79, 0.78, 0.76, 0.77, 0.72, 0.70, 0.65, 0.65, 0.63, 0.63, 0.58, 0.53,
        0.53, 0.52, 0.51, 0.48, 0.50, 0.51, 0.59, 0.58, 0.53, 0.53, 0.66, 0.75, 0.72, 0.72, 0.79,
        0.94, 0.96, 1.04, 1.03, 1.10, 1.17, 1.26, 1.26, 1.79, 1.75, 1.61, 1.64, 1.44, 1.24, 1.08,
        1.05, 1.02, 1.03, 1.02, 1.02, 1.02, 0.98]
      skew: [2.4, 1.9, 1.9, 1.8, 1.7, 1.6, 1.5, 1.3, 1.6, 1.6, 1.7, 1.6, 1.4, 1.2, 1.1, 1.1, 1.1,
        1.2, 1.0, 1.2, 1.3, 1.4, 1.5, 1.1, 1.1, 1.1, 1.4, 1.3, 1.3, 1.5, 1.8, 2.0, 2.2, 2.2, 2.2,
        2.3, 2.5, 2.5, 4.7, 3.8, 3.2, 3.3, 2.9, 2.5, 2.1, 2.1, 2.0, 2.2, 2.3, 2.2, 2.3, 2.3]
      lag1: [0.69, 0.63, 0.99, 0.97, 0.96, 0.97, 0.99, 0.88, 0.87, 0.89, 0.96, 0.99, 0.81, 0.84,
        0.85, 0.99, 0.86, 0.83, 0.80, 0.99, 0.96, 0.87, 0.86, 0.74, 0.99, 0.80, 0.78, 0.67, 0.99,
        0.90, 0.89, 0.88, 0.94, 0.99, 0.87, 0.86, 0.86, 0.99, 0.42, 0.76, 0.84, 0.99, 0.96, 0.92,
        0.93, 0.96, 0.99, 0.94, 0.95, 0.96, 0.99, 0.73]
    upper intake:
      mean: [289, 299, 299, 322, 362, 402, 419, 427, 440, 454, 460, 459, 453, 447, 442, 442, 411,
        373, 335, 329, 320, 296, 272, 258, 255, 229, 203, 180, 180, 163, 138, 113, 105, 105, 101,
        97, 95, 95, 109, 125, 141, 143, 154, 176, 198, 208, 210, 216, 223, 227, 241, 265]
      cv: &cv [0.71, 0.65, 0.65, 0.64, 0.65, 0.63, 0.63, 0.59, 0.58, 0.56, 0.58, 0.56, 0.54, 0.51,
        0.49, 0.49, 0.49, 0.48, 0.44, 0.46, 0.45, 0.45, 0.44, 0.44, 0.44, 0.48, 0.50, 0.50, 0.50,
        0.51, 0.54, 0.48, 0.48, 0.48, 0.48, 0.49, 0.51, 0.51, 0.82, 0.98, 1.04, 1.07, 0.98, 0.89,
        0.80, 0.79, 0.78, 0.80, 0.80, 0.82, 0.83, 0.77]
      skew: &skew [2.0, 1.9, 1.9, 1.9, 1.8, 1.6, 1.5, 1.4, 1.4, 1.5, 1.7, 1.6, 1.5, 1.3, 1.1, 1.1,
        1.2, 1.3, 1.0, 1.2, 1.2, 1.2, 1.1, 1.1, 1.1, 1.1, 1.1, 1.1, 1.1, 1.3, 1.6, 1.7, 1.9, 1.8,
        1.6, 1.3, 1.2, 1.2, 4.1, 3.6, 3.1, 3.1, 2.8, 2.3, 1.9, 1.9, 1.9, 2.1, 2.2, 2.2, 2.2, 2.1]
      lag1: &lag1 [0.71, 0.71, 0.99, 0.95, 0.95, 0.96, 0.98, 0.94, 0.89, 0.89, 0.96, 0.99, 0.89,
        0.88, 0.86, 0.99, 0.86, 0.82, 0.77, 0.99, 0.97, 0.90, 0.89, 0.89, 0.99, 0.85, 0.84, 0.80,
        0.99, 0.91, 0.90, 0.89, 0.96, 0.99, 0.88, 0.87, 0.88, 0.99, 0.51, 0.78, 0.85, 0.99, 0.96,
        0.93, 0.93, 0.96, 0.99, 0.96, 0.96, 0.97, 0.99, 0.71]
    lower intake:
      mean: [433, 448, 448, 483, 543, 603, 629, 641, 661, 681, 689, 688, 680, 671, 664, 664, 616,
        559, 503, 493, 480, 444, 408, 386, 382, 343, 305, 270, 270, 244, 207, 170, 158, 157, 151,
        146, 142, 142, 163, 187, 212, 214, 232, 264, 297, 312, 315, 324, 334, 341, 362, 397]
      cv: *cv
      skew: *skew
      lag1: *lag1

evaluation: {scenarios: 10, years: 10}
