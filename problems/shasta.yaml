# Shasta reservoir in April, from Loaiciga and Mariño (1986), Water Resources Research:
# Tables 1 and 2, in thousands of acre-feet. The capacity is ASSUMED; the paper's greatest
# storage is the chance limit of 4100.
format: 1
name: shasta
units: {volume: TAF, money: USD}
time: {step: day, periods: 30, start: 1 April}
inflow_known: false

reservoirs:
  shasta:
    capacity: 4552
    initial: 3780
    release: {min: 10, max: 50}
    spillway: {storage: [3805.5556, 4552], value: [0, 53.744]}  # -274 + 0.036 (start + end)
    turbine:
      productivity: {storage: [0, 4552], value: [234, 444.3024]}  # 234 + 0.0231 (start + end)
      head_at: mean

rewards:
  energy: 50
  # -187,500 + 18,750 times the outflow. The constant is printed without its sign; with this one
  # the least release does no damage, and with the other every schedule loses money.
  flood:
    shasta: [{up_to: 10, price: 0}, {price: 18750}]

goal:
  kind: mean-variance
  limits:
    shasta:
      min: {storage: 600, reliability: 0.90}
      # The paper asks 0.99 of these two. On these inflows no fixed schedule was found to keep that,
      # but an affine rule does: see configs/shasta-affine.yaml.
      max: {storage: 4100, reliability: 0.90}
      final: {min: 3600, max: 4000, reliability: 0.90}

evaluation: {scenarios: 10000}  # the revenue scatters about as widely as its mean

# SYNTHETIC: fitted by `reso inflows --fit --order 7` to Shasta's daily full natural flow in the
# Aprils of 1988 to 2019 (California Department of Water Resources). The paper used 1921 to 1980.
# Seven lags keep a wet April wet: the month's total has a deviation of 342, against 358 on record.
inflows:
  model: par
  sites:
    shasta:
      mean: [23.79, 23.83, 23.76, 23.63, 23.75, 23.86, 23.79, 23.69, 23.54, 23.42, 23.29, 23.13, 23.03,
        22.83, 22.47, 22.06, 21.75, 21.54, 21.33, 20.9, 20.55, 20.37, 20.18, 20.07, 19.94, 19.88,
        19.84, 19.72, 19.69, 19.57]
      deviation: [16.09, 16.33, 16.21, 16.15, 16.54, 16.63, 16.48, 16.3, 16.3, 16.27, 16.16, 16.06,
        16.01, 15.77, 14.84, 13.96, 13.4, 13.09, 12.68, 11.72, 11.16, 11.08, 10.99, 10.85, 10.64,
        10.57, 10.57, 10.46, 10.54, 10.67]
      skew: [2.27, 2.29, 2.23, 2.2, 2.31, 2.26, 2.24, 2.23, 2.25, 2.27, 2.28, 2.3, 2.3, 2.37, 2.24,
        2.15, 2.06, 2.09, 2.1, 1.61, 1.43, 1.42, 1.38, 1.32, 1.3, 1.3, 1.31, 1.38, 1.43, 1.49]
      lag1: [0.904, 0.911, 0.913, 0.916, 0.913, 0.916, 0.919, 0.922, 0.924, 0.926, 0.927, 0.926, 0.924,
        0.925, 0.94, 0.94, 0.935, 0.932, 0.931, 0.939, 0.926, 0.919, 0.917, 0.91, 0.91, 0.905, 0.901,
        0.903, 0.905, 0.902]
      higher_lags:
      - [0.823, 0.819, 0.824, 0.832, 0.824, 0.83, 0.834, 0.84, 0.846, 0.847, 0.847, 0.847, 0.844,
        0.846, 0.879, 0.887, 0.89, 0.888, 0.888, 0.91, 0.907, 0.889, 0.883, 0.874, 0.876, 0.872, 0.869,
        0.866, 0.864, 0.862]
      - [0.741, 0.779, 0.762, 0.766, 0.764, 0.766, 0.777, 0.784, 0.791, 0.795, 0.798, 0.799, 0.795,
        0.794, 0.83, 0.851, 0.85, 0.855, 0.858, 0.879, 0.893, 0.875, 0.859, 0.851, 0.849, 0.846, 0.84,
        0.84, 0.842, 0.837]
      - [0.667, 0.699, 0.734, 0.713, 0.71, 0.713, 0.722, 0.736, 0.743, 0.747, 0.753, 0.758, 0.761,
        0.758, 0.79, 0.818, 0.825, 0.82, 0.831, 0.855, 0.865, 0.864, 0.846, 0.839, 0.838, 0.833, 0.827,
        0.82, 0.827, 0.827]
      - [0.649, 0.665, 0.698, 0.732, 0.694, 0.694, 0.697, 0.707, 0.718, 0.716, 0.72, 0.726, 0.732,
        0.735, 0.76, 0.784, 0.799, 0.8, 0.795, 0.829, 0.832, 0.821, 0.82, 0.811, 0.82, 0.817, 0.81,
        0.802, 0.796, 0.801]
      - [0.606, 0.637, 0.661, 0.699, 0.72, 0.694, 0.685, 0.689, 0.695, 0.698, 0.694, 0.698, 0.705,
        0.71, 0.743, 0.76, 0.772, 0.776, 0.774, 0.792, 0.795, 0.784, 0.772, 0.768, 0.77, 0.775, 0.767,
        0.754, 0.743, 0.728]
      - [0.598, 0.659, 0.693, 0.732, 0.748, 0.758, 0.715, 0.703, 0.7, 0.698, 0.702, 0.699, 0.705,
        0.709, 0.714, 0.742, 0.749, 0.75, 0.749, 0.77, 0.771, 0.763, 0.753, 0.755, 0.764, 0.761, 0.762,
        0.751, 0.744, 0.73]
