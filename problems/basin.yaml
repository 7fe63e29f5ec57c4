# A MADE-UP river system that uses every kind of work. docs/works.md explains each key.
#
#               <--pump--
#     headwater --------> tailpond ==10 days==> weir ---> gorge ---> lowland ---> the sea
#         |                                      |                      |
#       town                                   canal              farms, estuary
#                                                v
#                                            offstream --pipe--> works: city
format: 1
name: basin
description: A made-up basin with outlets, a flood pool, transfers, a pump, travel time and licences
units: {volume: hm3, energy: GWh, money: kEUR}
time: {step: week, horizon: cyclic, start: october}

reservoirs:
  headwater:
    capacity: 300
    initial: 70%
    minimum: 20
    curve: {storage: [0, 20, 120, 300], level: [400, 420, 450, 470]}
    # The gates pass more as the lake rises. The limit is read at the level that starts the week.
    release:
      max: {level: [400, 420, 450, 470], value: [10, 25, 50, 60], units: {value: m3/s}}
      # From one week to the next the flow may rise by 30 m3/s, and fall by 20.
      ramp: {up: 30 m3/s, down: 20 m3/s, initial: 8 m3/s}
    # The winter flood pool. Half of what is above the curve leaves each week, if the gates allow.
    guide_curve:
      storage: {dates: {1 Oct: 100%, 1 Dec: 462 m, 1 Mar: 462 m, 1 May: 100%}}
      drawdown: 50%
    turbine: {capacity: 30 m3/s, productivity: 0.2}
    to: tailpond

  tailpond:
    capacity: 6
    initial: 3
    to: weir
    # The outflow takes a week and three days to reach the weir, and 8 m3/s are on their way.
    delay: 10 days
    in_transit: 8 m3/s

  weir: {capacity: 0, to: gorge}
  gorge: {capacity: 0, to: lowland}   # its net inflow is below zero in summer
  lowland: {capacity: 0}

  # No river feeds this lake. Only the canal fills it.
  offstream: {capacity: 40, initial: 25}
  works: {capacity: 0}

transfers:
  # The canal may take 60% of what passes the weir above 4 m3/s, and a tenth of that seeps away.
  canal: {from: weir, to: offstream, capacity: 6 m3/s, hands_off: 4 m3/s, share: 60%, loss: 10%}
  pipe: {from: offstream, to: works, capacity: 3 m3/s, cost: 5}
  # This one points upstream, so it takes only what the pond held as the week began.
  pump: {from: tailpond, to: headwater, capacity: 5 m3/s, energy: 0.26}

demands:
  town:
    from: headwater
    intake: lake          # it draws before the release, and passes no turbine
    sill: 425 m           # below this level its intake is dry
    amount: 0.8 m3/s
    shortage: {weight: 900}
  city:
    from: works
    amount: 2.2 m3/s
    shortage: {weight: 800}
  farms:
    from: lowland
    # Dry years ask for more, so each week takes the value of its own date.
    amount: {file: basin.csv, column: irrigation, unit: m3/s, by_date: true}
    loss: 15%             # in their ditches; they draw more, so that the amount arrives
    licence: {volume: 110, renews: 1 April}
    shortage: {weight: 150}
  estuary:
    from: lowland
    amount: 3 m3/s
    consumed: false
    shortage: {weight: 300}

rewards:
  # The pump buys at this price too.
  energy: {jan: 90, feb: 90, mar: 70, apr: 45, may: 35, jun: 40,
           jul: 55, aug: 60, sep: 60, oct: 65, nov: 80, dec: 90}
  plant_target: {headwater: {target: 3 MW, weight: 40}}
  flood: {lowland: {target: 75 m3/s, weight: 50}}

# SYNTHETIC: twelve years of weekly flows, drawn for this example.
inflows:
  model: record
  file: basin.csv
  unit: m3/s
  columns: {headwater: headwater, weir: tributary, gorge: gorge}
  negative: keep          # the gorge loses water; a loss never takes more than is there
  train: [2001, 2008]
