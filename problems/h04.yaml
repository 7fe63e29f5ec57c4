# H04 of Archibald, McKinnon and Thomas (1997), Water Resources Research 33(2), 333-340:
# Tables 4, 5, 7 and 11. The paper does not print the start, and its figure of the network was not
# at hand. Both are RECONSTRUCTED; they give the printed optimum to within 1e-5.
format: 1
name: h04
time: {periods: 5}

reservoirs:
  r1:
    capacity: 31030
    initial: 70%
    to: r3
    turbine:
      capacity: 4532.25
      productivity: {storage: [0%, 50%, 100%], value: [177.9, 183.4019293, 187.52845385]}
    terminal_value:
      - {up_to: 30%, price: {dry: 203.51, wet: 157.33}}
      - {up_to: 70%, price: {dry: 140.22, wet: 102.67}}
      - {price: {dry: 100.87, wet: 42.62}}
  r2:
    capacity: 31049
    initial: 70%
    to: r3
    turbine:
      capacity: 3541.8
      productivity: {storage: [0%, 50%, 100%], value: [169.87, 175.123646045, 179.06391939]}
    terminal_value:
      - {up_to: 30%, price: {dry: 188.61, wet: 139.95}}
      - {up_to: 70%, price: {dry: 119.00, wet: 77.68}}
      - {price: {dry: 73.78, wet: 30.74}}
  r3:
    capacity: 12866
    initial: 70%
    to: r4
    turbine:
      capacity: 8301.9
      productivity: {storage: [0%, 50%, 100%], value: [43.36, 44.70102318, 45.7067584]}
    terminal_value:
      - {up_to: 30%, price: {dry: 57.21, wet: 29.29}}
      - {up_to: 70%, price: {dry: 51.48, wet: 18.98}}
      - {price: {dry: 44.77, wet: 12.77}}
  r4:
    capacity: 16497
    initial: 70%
    turbine:
      capacity: 10222.23
      productivity: {storage: [0%, 50%, 100%], value: [166.96, 172.123561, 175.99623175]}
    terminal_value:
      - {up_to: 30%, price: {dry: 42.23, wet: 14.23}}
      - {up_to: 70%, price: {dry: 32.97, wet: 7.56}}
      - {price: {dry: 21.20, wet: 3.01}}

rewards:
  energy:
    - {up_to: 1432779.5, price: [0.85, 0.91, 1.35, 1.00, 0.73]}
    - {price: [0.51, 0.55, 0.81, 0.60, 0.44]}

inflows:
  model: markov
  states: [dry, wet]
  initial: {state: dry, pattern: medium}
  shares:
    r1: 0.2814
    r2: 0.2776
    r3: 0.1255
    r4: 0.3155
  patterns:
    low:
      total: [4240.23, 4079.50, 1660.59, 2269.02, 4313.20]
      probability: {dry: 0.50, wet: 0.10}
      next: {dry: {dry: 0.95, wet: 0.05}, wet: {dry: 0.60, wet: 0.40}}
    medium:
      total: [19327.56, 16166.12, 5549.77, 15730.27, 20272.24]
      probability: {dry: 0.30, wet: 0.30}
      next: {dry: {dry: 0.75, wet: 0.25}, wet: {dry: 0.30, wet: 0.70}}
    high:
      total: [39739.83, 32518.62, 10811.60, 33942.55, 41863.89]
      probability: {dry: 0.20, wet: 0.60}
      next: {dry: {dry: 0.55, wet: 0.45}, wet: {dry: 0.10, wet: 0.90}}
