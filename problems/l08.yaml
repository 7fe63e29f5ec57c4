# L08 of Archibald, McKinnon and Thomas (1997), Water Resources Research 33(2), 333-340:
# Tables 4, 5, 8 and 12. The paper does not print the start, and its figure of the network was not
# at hand. Both are RECONSTRUCTED; they give the printed optimum to within 1e-5.
format: 1
name: l08
time: {periods: 5}

reservoirs:
  r1:
    capacity: 20097
    initial: 70%
    to: r3
    turbine: {capacity: 3919.93, productivity: 120.79}
    terminal_value:
      - {up_to: 30%, price: {dry: 210.36, wet: 169.14}}
      - {up_to: 70%, price: {dry: 160.65, wet: 118.78}}
      - {price: {dry: 116.09, wet: 52.39}}
  r2:
    capacity: 504
    initial: 70%
    to: r3
    turbine: {capacity: 384.1, productivity: 66.36}
    terminal_value:
      - {up_to: 30%, price: {dry: 134.05, wet: 107.78}}
      - {up_to: 70%, price: {dry: 95.75, wet: 76.99}}
      - {price: {dry: 69.19, wet: 62.11}}
  r3:
    capacity: 10429
    initial: 70%
    to: r6
    turbine: {capacity: 3949.62, productivity: 84.11}
    terminal_value:
      - {up_to: 30%, price: {dry: 100.48, wet: 65.03}}
      - {up_to: 70%, price: {dry: 71.77, wet: 37.88}}
      - {price: {dry: 51.86, wet: 20.80}}
  r4:
    capacity: 13015
    initial: 70%
    to: r5
    turbine: {capacity: 920.1, productivity: 125.9}
    terminal_value:
      - {up_to: 30%, price: {dry: 225.12, wet: 160.77}}
      - {up_to: 70%, price: {dry: 138.83, wet: 83.14}}
      - {price: {dry: 94.41, wet: 39.67}}
  r5:
    capacity: 18034
    initial: 70%
    to: r8
    turbine: {capacity: 4413.92, productivity: 114.27}
    terminal_value:
      - {up_to: 30%, price: {dry: 117.05, wet: 87.93}}
      - {up_to: 70%, price: {dry: 104.91, wet: 66.57}}
      - {price: {dry: 93.38, wet: 33.28}}
  r6:
    capacity: 4694
    initial: 70%
    to: r7
    turbine: {capacity: 3141.01, productivity: 36.33}
    terminal_value:
      - {up_to: 30%, price: {dry: 86.64, wet: 59.45}}
      - {up_to: 70%, price: {dry: 64.25, wet: 43.61}}
      - {price: {dry: 46.26, wet: 33.60}}
  r7:
    capacity: 12866
    initial: 70%
    to: r8
    turbine: {capacity: 7882.02, productivity: 67.4}
    terminal_value:
      - {up_to: 30%, price: {dry: 62.87, wet: 21.67}}
      - {up_to: 70%, price: {dry: 31.44, wet: 9.61}}
      - {price: {dry: 24.08, wet: 6.23}}
  r8:
    capacity: 11803
    initial: 70%
    turbine: {capacity: 8727.84, productivity: 170.16}
    terminal_value:
      - {up_to: 30%, price: {dry: 19.00, wet: 5.45}}
      - {up_to: 70%, price: {dry: 15.26, wet: 3.89}}
      - {price: {dry: 10.99, wet: 3.16}}

rewards:
  energy:
    - {up_to: 1432779.5, price: [0.85, 0.91, 1.35, 1.00, 0.73]}
    - {price: [0.51, 0.55, 0.81, 0.60, 0.44]}

inflows:
  model: markov
  states: [dry, wet]
  initial: {state: dry, pattern: medium}
  shares:
    r1: 0.1802
    r2: 0.0045
    r3: 0.0967
    r4: 0.1155
    r5: 0.1621
    r6: 0.0419
    r7: 0.1881
    r8: 0.2110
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
