# For `reso warm`: a dispatch that takes a program, for which the physics is compiled apart.
format: 1
problem:
  name: power
  time: {periods: 4}
  reservoirs:
    lake: {capacity: 100, initial: 50, final: 60, turbine: {capacity: 80, productivity: 1}}
  demands:
    town: {from: lake, amount: 30}
  power:
    buses:
      north: {load: 10, plants: [lake]}
      south: {load: 50}
    thermal:
      coal: {bus: south, max: 30, cost: 10}
    lines:
      link: {from: north, to: south, capacity: 25}
    lost_load: 200
  inflows:
    model: record
    values: {lake: [20, 5, 10, 5]}
