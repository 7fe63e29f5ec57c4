# The North Fork Feather River, after Kelman, Stedinger, Cooper, Hsu and Yuan (1990), Water
# Resources Research. Storage limits are the paper's Table 1, and prices are the
# second set of its Table 4. The rest is a RECONSTRUCTION, since the paper prints no plant data:
# routes, ratings, flows, evaporation and starting storages are ASSUMED, and approximate.
format: 1
name: feather
units: {volume: TAF, level: ft, area: acre, energy: GWh}
time: {step: month, horizon: cyclic, start: january}
inflow_known: false

# A plant's productivity, in GWh/TAF, is the rating beside it over its flow.
reservoirs:
  mountain_meadows:
    capacity: 24
    minimum: 2
    initial: 15.2
    to: almanor
    turbine: {capacity: 200 cfs, productivity: 0.290}  # Hamilton Branch, 4.8 MW
  almanor:
    capacity: 1143
    minimum: 500  # for recreation; the paper tries 500 to 900
    initial: 900
    to: butt_valley
    spill_to: belden
    # Areas: US Bureau of Reclamation, CalSim rim inflows.
    curve: {storage: [0, 102, 467, 1170], area: [0, 9900, 18800, 27300]}
    evaporation: [0.05, 0.07, 0.13, 0.22, 0.32, 0.42, 0.53, 0.49, 0.35, 0.21, 0.09, 0.05]
    turbine:  # Butt Valley, 41 MW
      capacity: 2118 cfs
      productivity: {storage: [40, 467, 1143], value: [0.194, 0.215, 0.234]}
  butt_valley:
    capacity: 50
    minimum: 2
    initial: 30.8
    to: belden
    turbine: {capacity: 2578 cfs, productivity: 0.915}  # Caribou 1 and 2, 195 MW
  belden:
    capacity: 0
    to: rock_creek
    turbine: {capacity: 2410 cfs, productivity: 0.628}  # 125 MW
  rock_creek:
    capacity: 0
    to: cresta
    turbine: {capacity: 2880 cfs, productivity: 0.471}  # 112 MW
  bucks:
    capacity: 105
    minimum: 35
    initial: 77
    to: grizzly
  grizzly:
    capacity: 0
    to: cresta
    turbine: {capacity: 384 cfs, productivity: 2.048}  # Bucks Creek, 65 MW
  cresta:
    capacity: 0
    to: poe
    turbine: {capacity: 3510 cfs, productivity: 0.241}  # 70 MW
  poe:
    capacity: 0
    turbine: {capacity: 3700 cfs, productivity: 0.392}  # 120 MW

# The paper asks every plant for 8% of its capacity, and 10% in summer. Caribou needs the most of
# Almanor for that. A shortfall costs, by assumption, about twice the most that the water can earn.
demands:
  minimum_generation:
    from: almanor
    amount: {values: [206, 206, 206, 206, 206, 258, 258, 258, 258, 206, 206, 206], unit: cfs}
    consumed: false
    shortage: {weight: 20}

rewards:
  energy: [{price: [2.12, 1.56, 2.07, 1.83, 0.58, 1.66, 3.11, 3.09, 3.09, 3.24, 3.17, 2.88]}]

evaluation: {scenarios: 10, years: 50}

# Fitted to the CalSim 3 rim inflows of October 1921 to September 2021 (US Bureau of Reclamation and
# California DWR): I_MTMDW, I_ALMNR, I_BTVLY, I_EBF001 at Rock Creek, I_BUCKS and I_GZL009. I_NFF029
# is ASSUMED to enter in thirds at Rock Creek, Cresta and Poe. TAF a month, from January.
inflows:
  model: par
  # SYNTHETIC forecasts of the runoff to July, with the correlations of the paper's Table 3.
  forecast:
    correlation: [0.72, 0.75, 0.82, 0.89, 0.83, 0.94, 0, 0, 0, 0, 0, 0]
    season_end: july
  sites:
    bucks:
      mean: [7.967, 8.753, 10.7, 13.99, 18.4, 10.44, 3.283, 1.139, 0.8352, 1.56, 3.698, 6.883]
      deviation: [7.606, 7.165, 6.692, 7.186, 10.69, 8.069, 1.868, 0.4482, 0.3513, 1.71, 3.691, 7.2]
      skew: [2.17, 2.7, 1.51, 1.0, 0.83, 1.44, 3.03, 1.01, 2.44, 6.61, 3.32, 2.08]
      lag1: [0.505, 0.413, 0.5, 0.598, 0.724, 0.784, 0.822, 0.639, 0.565, 0.24, 0.127, 0.365]
    grizzly:
      mean: [5.143, 5.601, 7.044, 8.389, 8.85, 4.173, 1.389, 0.7417, 0.5714, 1.396, 2.373, 4.527]
      deviation: [4.612, 4.324, 4.051, 3.759, 4.969, 3.321, 0.6294, 0.231, 0.1593, 1.334, 2.227, 4.795]
      skew: [2.12, 2.5, 1.55, 0.88, 0.75, 2.07, 1.8, 0.21, 0.25, 5.21, 3.4, 2.36]
      lag1: [0.534, 0.382, 0.445, 0.489, 0.66, 0.751, 0.891, 0.67, 0.526, 0.145, 0.133, 0.343]
    mountain_meadows:
      mean: [19.32, 19.73, 25.04, 29.06, 33.51, 23.37, 16.62, 14.21, 11.65, 12.7, 14.6, 18.76]
      deviation: [10.26, 9.654, 9.906, 11.38, 17.18, 13.05, 6.659, 6.841, 3.37, 4.154, 6.069, 10.25]
      skew: [2.65, 2.53, 1.42, 0.62, 0.86, 1.41, 0.96, 5.13, -0.56, 2.65, 2.65, 2.01]
      lag1: [0.544, 0.387, 0.455, 0.545, 0.797, 0.884, 0.871, 0.471, 0.463, 0.352, 0.353, 0.389]
    almanor:
      mean: [39.22, 40.05, 50.84, 59.01, 68.03, 47.45, 33.74, 28.84, 23.65, 25.78, 29.65, 38.08]
      deviation: [20.82, 19.6, 20.11, 23.1, 34.87, 26.49, 13.52, 13.89, 6.849, 8.433, 12.32, 20.82]
      skew: [2.65, 2.53, 1.42, 0.62, 0.86, 1.41, 0.96, 5.13, -0.57, 2.65, 2.65, 2.01]
      lag1: [0.544, 0.387, 0.455, 0.545, 0.797, 0.884, 0.871, 0.471, 0.463, 0.352, 0.353, 0.389]
    butt_valley:
      mean: [5.284, 6.032, 8.837, 11.72, 11.86, 5.683, 2.925, 2.439, 2.247, 2.902, 3.227, 4.818]
      deviation: [4.749, 5.175, 5.34, 6.032, 8.077, 4.119, 1.222, 1.044, 0.6272, 2.089, 2.123, 4.28]
      skew: [3.05, 3.61, 1.65, 0.98, 1.18, 1.59, 1.02, 3.8, 0.65, 7.02, 2.9, 2.54]
      lag1: [0.49, 0.35, 0.496, 0.547, 0.724, 0.89, 0.918, 0.758, 0.753, 0.561, 0.579, 0.394]
    rock_creek:
      mean: [96.43, 117.7, 145.2, 149.7, 120.9, 50.73, 18.22, 10.6, 10.22, 14.91, 31.13, 70.73]
      deviation: [105.7, 109.4, 101.3, 99.89, 90.82, 43.24, 11.04, 5.091, 4.609, 16.27, 37.96, 82.22]
      skew: [2.29, 2.79, 1.48, 1.38, 1.39, 1.65, 1.16, 0.93, 0.94, 8.24, 4.44, 2.32]
      lag1: [0.512, 0.401, 0.516, 0.586, 0.807, 0.898, 0.884, 0.793, 0.774, 0.178, 0.175, 0.482]
    cresta:
      mean: [23.26, 31.01, 33.86, 33.86, 31.21, 18.92, 9.279, 5.796, 5.749, 5.873, 9.997, 17.6]
      deviation: [22.23, 23.67, 19.43, 17.3, 17.99, 13.84, 6.658, 3.916, 3.639, 5.294, 9.98, 17.61]
      skew: [1.98, 2.14, 1.56, 1.29, 1.12, 1.32, 1.3, 1.16, 1.14, 5.23, 3.21, 1.98]
      lag1: [0.41, 0.416, 0.412, 0.528, 0.631, 0.855, 0.791, 0.739, 0.695, 0.288, 0.224, 0.476]
    poe:
      mean: [23.26, 31.01, 33.86, 33.86, 31.21, 18.92, 9.279, 5.796, 5.749, 5.873, 9.997, 17.6]
      deviation: [22.23, 23.67, 19.43, 17.3, 17.99, 13.84, 6.658, 3.916, 3.639, 5.294, 9.98, 17.61]
      skew: [1.98, 2.14, 1.56, 1.29, 1.12, 1.32, 1.3, 1.16, 1.14, 5.23, 3.21, 1.98]
      lag1: [0.41, 0.416, 0.412, 0.528, 0.631, 0.855, 0.791, 0.739, 0.695, 0.288, 0.224, 0.476]
  correlation:
    bucks:
      grizzly: [0.994, 0.991, 0.979, 0.964, 0.957, 0.959, 0.909, 0.632, 0.583, 0.735, 0.966, 0.965]
      mountain_meadows: [0.926, 0.938, 0.912, 0.863, 0.931, 0.923, 0.645, 0.495, 0.422, 0.65, 0.88,
        0.948]
      almanor: [0.926, 0.938, 0.912, 0.863, 0.931, 0.923, 0.645, 0.495, 0.422, 0.65, 0.88, 0.948]
      butt_valley: [0.92, 0.951, 0.929, 0.846, 0.924, 0.958, 0.679, 0.137, 0.493, 0.377, 0.805, 0.946]
      rock_creek: [0.991, 0.986, 0.937, 0.849, 0.925, 0.979, 0.735, 0.165, 0.47, 0.918, 0.95, 0.971]
      cresta: [0.963, 0.953, 0.841, 0.659, 0.877, 0.915, 0.571, 0.04, 0.237, 0.826, 0.871, 0.896]
      poe: [0.963, 0.953, 0.841, 0.659, 0.877, 0.915, 0.571, 0.04, 0.237, 0.826, 0.871, 0.896]
    grizzly:
      mountain_meadows: [0.926, 0.937, 0.901, 0.885, 0.922, 0.886, 0.702, 0.505, 0.375, 0.568, 0.895,
        0.926]
      almanor: [0.926, 0.937, 0.901, 0.885, 0.922, 0.886, 0.702, 0.505, 0.375, 0.568, 0.895, 0.926]
      butt_valley: [0.927, 0.951, 0.941, 0.894, 0.945, 0.93, 0.692, 0.272, 0.408, 0.318, 0.828, 0.93]
      rock_creek: [0.988, 0.981, 0.943, 0.915, 0.956, 0.956, 0.763, 0.261, 0.402, 0.758, 0.963, 0.948]
      cresta: [0.958, 0.957, 0.87, 0.719, 0.881, 0.845, 0.586, 0.075, 0.182, 0.689, 0.882, 0.848]
      poe: [0.958, 0.957, 0.87, 0.719, 0.881, 0.845, 0.586, 0.075, 0.182, 0.689, 0.882, 0.848]
    mountain_meadows:
      almanor: 1.0
      butt_valley: [0.934, 0.919, 0.903, 0.879, 0.941, 0.941, 0.846, 0.291, 0.525, 0.236, 0.803, 0.947]
      rock_creek: [0.929, 0.931, 0.881, 0.883, 0.936, 0.93, 0.709, 0.084, 0.032, 0.666, 0.874, 0.934]
      cresta: [0.872, 0.883, 0.772, 0.621, 0.855, 0.869, 0.465, -0.153, -0.338, 0.508, 0.757, 0.836]
      poe: [0.872, 0.883, 0.772, 0.621, 0.855, 0.869, 0.465, -0.153, -0.338, 0.508, 0.757, 0.836]
    almanor:
      butt_valley: [0.934, 0.919, 0.903, 0.879, 0.941, 0.941, 0.846, 0.292, 0.524, 0.236, 0.803, 0.947]
      rock_creek: [0.929, 0.931, 0.881, 0.883, 0.936, 0.93, 0.709, 0.084, 0.032, 0.666, 0.874, 0.934]
      cresta: [0.872, 0.883, 0.772, 0.621, 0.855, 0.869, 0.465, -0.153, -0.338, 0.509, 0.757, 0.836]
      poe: [0.872, 0.883, 0.772, 0.621, 0.855, 0.869, 0.465, -0.153, -0.338, 0.509, 0.757, 0.836]
    butt_valley:
      rock_creek: [0.942, 0.952, 0.93, 0.908, 0.962, 0.957, 0.795, 0.414, 0.436, 0.356, 0.817, 0.955]
      cresta: [0.913, 0.922, 0.844, 0.696, 0.88, 0.903, 0.589, 0.166, 0.113, 0.264, 0.761, 0.872]
      poe: [0.913, 0.922, 0.844, 0.696, 0.88, 0.903, 0.589, 0.166, 0.113, 0.264, 0.761, 0.872]
    rock_creek:
      cresta: [0.972, 0.959, 0.923, 0.743, 0.918, 0.937, 0.917, 0.911, 0.893, 0.923, 0.903, 0.924]
      poe: [0.972, 0.959, 0.923, 0.743, 0.918, 0.937, 0.917, 0.911, 0.893, 0.923, 0.903, 0.924]
    cresta: {poe: 1.0}
