# A made-up dam that must keep a town dry through the winter, and still end it full.
# The record and the forecasts are synthetic: see their files' first lines.
name: floods
description: Twenty synthetic winters at one dam, the last four with ensemble forecasts
units: {volume: hm3}
time: {step: day, periods: 60, start: 1 December}
reservoirs:
  lake:
    capacity: 120
    initial: 70
    release: {max: 300 m3/s}
    terminal_value: 1      # of each hm3 that is left for the summer
demands:
  town:
    from: lake
    amount: 8 m3/s
    shortage: {weight: 20, exponent: 2, relative: true}
    smallest_cut: 5%
rewards:
  flood: {lake: {target: 80 m3/s, weight: 0.5, exponent: 2}}
objectives:
  peak: {of: outflow, at: lake, statistic: max}
inflows:
  model: record
  file: floods.csv
  columns: {lake: flow}
  unit: m3/s
  test: [2016-12-01, 2020-01-29]
  ensemble:
    lake: {file: floods-forecasts.csv}
