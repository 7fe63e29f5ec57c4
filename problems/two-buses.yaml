# A MADE-UP power system of two regions. docs/power.md explains each key.
#
#     alpine --> gorge --> the sea          coastal --> the sea
#        \        /                            |
#          north  ======== 300 MW ========>  south      coal, gas and a peaker
#                 <======= 200 MW ========
format: 1
name: two-buses
description: A made-up hydrothermal system with two buses, load blocks and a gas price that varies
units: {volume: hm3, energy: GWh, money: kEUR}   # so a cost of 1 kEUR/GWh is 1 EUR/MWh
time: {step: month, periods: 24, start: april, discount: 5%/year}

reservoirs:
  alpine:
    capacity: 1400
    initial: 35%
    to: gorge
    turbine: {capacity: 320 MW, productivity: 0.9}
  gorge:
    capacity: 0
    turbine: {capacity: 120 MW, productivity: 0.3}
  coastal:
    capacity: 500
    initial: 70%
    turbine: {capacity: 150 MW, productivity: 0.5}

power:
  blocks: {peak: 30%, base: 70%}
  buses:
    north:
      load: {peak: 190 MW, base: 120 MW}
      plants: [alpine, gorge]
    south:
      load:
        peak: {unit: MW, values: [640, 600, 580, 600, 600, 610, 660, 730, 790, 800, 770, 700]}
        base: {unit: MW, values: [420, 390, 380, 390, 390, 400, 430, 480, 520, 530, 510, 460]}
      plants: [coastal]
  lines:
    southward: {from: north, to: south, capacity: 300 MW, loss: 3%}
    northward: {from: south, to: north, capacity: 200 MW, loss: 3%}
  thermal:
    coal: {bus: south, min: 60 MW, max: 200 MW, cost: 45}
    # In a dry spell the neighbours burn more gas too, and its price rises.
    gas: {bus: south, max: 180 MW, cost: {by_state: {wet: 70, dry: 105}}}
    peaker: {bus: south, max: 80 MW, cost: 220}
  lost_load:
    - {up_to: 5%, price: 900}    # industry that is paid to stop
    - {price: 4000}

rewards:
  stored_energy: [{up_to: 500, price: 110}, {up_to: 1000, price: 70}, {price: 30}]

# ASSUMED: snowmelt in the north, winter rain in the south, and wet and dry spells that last.
inflows:
  model: markov
  states: [wet, dry]
  initial: {state: wet}
  patterns:
    low:
      inflow:
        alpine: {unit: m3/s, values: [25, 70, 100, 75, 45, 28, 20, 14, 9, 8, 8, 12]}
        coastal: {unit: m3/s, values: [22, 14, 8, 5, 4, 6, 14, 26, 34, 36, 34, 30]}
      probability: {wet: 0.1, dry: 0.55}
      next: dry
    normal:
      inflow:
        alpine: {unit: m3/s, values: [45, 125, 180, 135, 80, 50, 36, 25, 16, 14, 14, 22]}
        coastal: {unit: m3/s, values: [44, 28, 16, 10, 8, 12, 28, 52, 68, 72, 68, 60]}
      probability: {wet: 0.5, dry: 0.35}
      next: {wet: {wet: 0.9, dry: 0.1}, dry: {wet: 0.2, dry: 0.8}}
    high:
      inflow:
        alpine: {unit: m3/s, values: [70, 190, 270, 200, 120, 80, 60, 40, 24, 20, 20, 34]}
        coastal: {unit: m3/s, values: [75, 48, 27, 17, 14, 22, 50, 90, 115, 120, 115, 100]}
      probability: {wet: 0.4, dry: 0.1}
      next: wet
