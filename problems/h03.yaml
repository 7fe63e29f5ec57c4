# H03 of Archibald, McKinnon and Thomas (1997), Water Resources Research 33(2), 333-340:
# Tables 4, 5, 6 and 10. The paper does not print the start, and its figure of the network was not
# at hand. Both are RECONSTRUCTED; they give the printed optimum to within 1e-5.
format: 1
name: h03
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
      - {up_to: 30%, price: {dry: 203.86, wet: 156.76}}
      - {up_to: 70%, price: {dry: 143.35, wet: 103.26}}
      - {price: {dry: 102.69, wet: 45.66}}
  r2:
    capacity: 31049
    initial: 70%
    to: r3
    turbine:
      capacity: 3541.8
      productivity: {storage: [0%, 50%, 100%], value: [169.87, 175.123646045, 179.06391939]}
    terminal_value:
      - {up_to: 30%, price: {dry: 185.42, wet: 138.78}}
      - {up_to: 70%, price: {dry: 123.53, wet: 77.80}}
      - {price: {dry: 82.52, wet: 34.49}}
  r3:
    capacity: 29363
    initial: 70%
    turbine:
      capacity: 11973.38
      productivity: {storage: [0%, 50%, 100%], value: [172.6, 177.9381934, 181.94183845]}
    terminal_value:
      - {up_to: 30%, price: {dry: 65.40, wet: 31.12}}
      - {up_to: 70%, price: {dry: 47.68, wet: 17.70}}
      - {price: {dry: 32.38, wet: 6.03}}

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
    r3: 0.4410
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
