# Folsom Lake, California: water supply under a winter flood pool.
# The capacity, flood pool, outlets, levels and plant are the figures of J. Herman's Folsom model
# (github.com/jdherman/ptreeopt), and the demands are monthly sums of its daily ones. The dead
# storage, the efficiency, the start and the penalty are ASSUMED. A month is time enough to empty
# the flood pool; by days, give the guide curve its `drawdown` of 20%.
format: 1
name: folsom
units: {volume: TAF, level: ft, energy: GWh}
time: {step: month, horizon: cyclic, start: october}

reservoirs:
  folsom:
    capacity: 975
    initial: 500
    minimum: 90
    guide_curve:                # the flood pool lies above these points, which lines join
      dates: {1 Oct: 975, 20 Nov: 400, 1 Mar: 400, 19 Apr: 750, 1 Jun: 975}
    release:                    # the outlets, at the storage that starts the month
      max:
        storage: [90, 100, 400, 600, 975]
        value: [0, 35000, 40000, 115000, 130000]
        units: {value: cfs}
    curve:
      storage: [0, 93, 192, 386, 678, 977]
      level: [210, 332, 365, 401, 437, 466]
    turbine: {capacity: 8600 cfs, efficiency: 0.85, tailwater: 134}

demands:
  valley:
    from: folsom
    amount: {oct: 122, nov: 101, dec: 102, jan: 87, feb: 72, mar: 77,
             apr: 75, may: 114, jun: 160, jul: 202, aug: 151, sep: 119}
    # The penalty of a month is weight * (shortage / amount) ** exponent.
    shortage: {weight: 1, exponent: 2, relative: true}

# Every result reports these, and `reso front` finds the trade-offs between them.
objectives:
  deficit: {of: shortage, at: valley, exponent: 2, statistic: mean}
  carryover: {of: storage, at: folsom, statistic: 5%}
  energy: {of: energy, statistic: annual}

# SYNTHETIC: a generator fitted to the daily inflows of water years 1905 to 2016 in the same model.
# For a record of your own: {model: record, file: flows.csv, columns: {folsom: flow}, unit: cfs}
inflows:
  model: par
  sites:
    folsom:
      mean: [49.65, 93.47, 203.1, 305.0, 328.3, 391.4, 414.5, 439.5, 260.4, 98.39, 58.78, 49.52]
      deviation: [40.26, 119.4, 247.8, 322.0, 247.9, 261.9, 223.7, 253.0, 203.5, 79.08, 47.7,
        41.16]
      skew: [3.25, 4.9, 2.63, 2.25, 1.77, 1.58, 0.76, 0.8, 1.47, 1.81, 1.55, 1.59]
      lag1: [0.586, 0.301, 0.594, 0.51, 0.438, 0.564, 0.659, 0.817, 0.838, 0.795, 0.652, 0.952]

evaluation: {scenarios: 20, years: 50}
