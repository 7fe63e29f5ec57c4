# SYNTHETIC: four reservoirs in series, with the shape of problem T04 in Archibald, McKinnon and
# Thomas (1997): 12 periods, five patterns, one state, a start of 70/98/98/98%. T04's own data, in
# Turgeon (1981), were not at hand. Every figure below is ours, and none is to be compared with it.
format: 1
name: series4
time: {periods: 12}

reservoirs:
  r1:
    capacity: 9000
    initial: 70%
    to: r2
    turbine:
      capacity: 1100
      productivity: {storage: [0%, 50%, 100%], value: [150, 168, 180]}
    terminal_value: [{up_to: 40%, price: 600}, {up_to: 80%, price: 500}, {price: 380}]
  r2:
    capacity: 1200
    initial: 98%
    to: r3
    turbine:
      capacity: 1300
      productivity: {storage: [0%, 50%, 100%], value: [92, 99, 104]}
    terminal_value: [{up_to: 50%, price: 430}, {price: 350}]
  r3:
    capacity: 800
    initial: 98%
    to: r4
    turbine:
      capacity: 1500
      productivity: {storage: [0%, 50%, 100%], value: [128, 134, 138]}
    terminal_value: [{up_to: 50%, price: 320}, {price: 260}]
  r4:
    capacity: 2400
    initial: 98%
    turbine:
      capacity: 1800
      productivity: {storage: [0%, 50%, 100%], value: [135, 148, 157]}
    terminal_value: [{up_to: 50%, price: 190}, {price: 140}]

rewards:
  energy:
    - {up_to: 450000, price: [1.3, 1.3, 1.2, 1.0, 0.8, 0.8, 0.9, 0.9, 1.0, 1.1, 1.2, 1.3]}
    - {price: [0.9, 0.9, 0.8, 0.7, 0.5, 0.5, 0.6, 0.6, 0.7, 0.8, 0.8, 0.9]}

inflows:
  model: markov                 # one state, so periods are independent
  shares: {r1: 0.6, r2: 0.12, r3: 0.1, r4: 0.18}
  patterns:
    very low:
      total: [200, 160, 180, 450, 1750, 1300, 650, 500, 500, 600, 500, 300]
      probability: 0.1
    low:
      total: [300, 240, 270, 675, 2625, 1950, 975, 750, 750, 900, 750, 450]
      probability: 0.25
    medium:
      total: [400, 320, 360, 900, 3500, 2600, 1300, 1000, 1000, 1200, 1000, 600]
      probability: 0.3
    high:
      total: [500, 400, 450, 1125, 4375, 3250, 1625, 1250, 1250, 1500, 1250, 750]
      probability: 0.25
    very high:
      total: [640, 512, 576, 1440, 5600, 4160, 2080, 1600, 1600, 1920, 1600, 960]
      probability: 0.1

evaluation: {scenarios: 3000}   # of the 5^12 scenarios
