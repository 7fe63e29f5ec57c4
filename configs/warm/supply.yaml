# For `reso warm`: a linear program, with a final storage that the demand would leave unmet.
format: 1
problem:
  name: supply
  time: {periods: 4}
  reservoirs:
    lake: {capacity: 100, initial: 50, final: 60}
  demands:
    town: {from: lake, amount: 30}
  inflows:
    model: record
    values: {lake: [20, 5, 10, 5]}
methods:
  observed: {values: {lake: [10, 5, 10, 5]}}
