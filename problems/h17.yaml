# SYNTHETIC: L17 of Archibald, McKinnon and Thomas (1997), as reconstructed in l17.yaml, with heads
# that vary as in their H04 (Table 7): productivity is 3.093% higher at half storage than at none,
# and 5.412% higher when full. L17's own productivities are ASSUMED to be those at half storage,
# as is that of the plant which both problems share (44.7). The paper has no such problem.
# The labels are INFERRED; l17.yaml says how.
format: 1
name: h17
time: {periods: 5}

reservoirs:
  r1:
    label: Camargos
    capacity: 675
    initial: 70%
    to: r2
    turbine:
      capacity: 480.4
      productivity: {storage: [0%, 50%, 100%], value: [24.124, 24.87, 25.430]}
    terminal_value:
      - {up_to: 30%, price: {dry: 116.00, wet: 109.72}}
      - {up_to: 70%, price: {dry: 116.00, wet: 83.60}}
      - {price: {dry: 116.00, wet: 69.53}}
  r2:
    label: Furnas
    capacity: 17217
    initial: 70%
    to: r3
    turbine:
      capacity: 1709.6
      productivity: {storage: [0%, 50%, 100%], value: [85.263, 87.9, 89.878]}
    terminal_value:
      - {up_to: 30%, price: {dry: 219.43, wet: 195.00}}
      - {up_to: 70%, price: {dry: 161.12, wet: 105.50}}
      - {price: {dry: 111.07, wet: 54.00}}
  r3:
    label: Mascarenhas de Moraes
    capacity: 2205
    initial: 70%
    to: r5
    turbine:
      capacity: 7464.3
      productivity: {storage: [0%, 50%, 100%], value: [40.449, 41.7, 42.638]}
    terminal_value:
      - {up_to: 30%, price: {dry: 94.46, wet: 71.77}}
      - {up_to: 70%, price: {dry: 94.46, wet: 61.50}}
      - {price: {dry: 94.46, wet: 58.66}}
  r4:
    label: Caconde
    capacity: 504
    initial: 70%
    to: r5
    turbine:
      capacity: 384.1
      productivity: {storage: [0%, 50%, 100%], value: [64.369, 66.36, 67.853]}
    terminal_value:
      - {up_to: 30%, price: {dry: 93.39, wet: 93.40}}
      - {up_to: 70%, price: {dry: 93.39, wet: 85.16}}
      - {price: {dry: 93.39, wet: 69.54}}
  r5:
    label: Marimbondo
    capacity: 5260
    initial: 70%
    to: r6
    turbine:
      capacity: 2839.6
      productivity: {storage: [0%, 50%, 100%], value: [58.879, 60.7, 62.066]}
    terminal_value:
      - {up_to: 30%, price: {dry: 110.35, wet: 68.99}}
      - {up_to: 70%, price: {dry: 81.52, wet: 46.89}}
      - {price: {dry: 81.52, wet: 33.04}}
  r6:
    label: Água Vermelha
    capacity: 5169
    initial: 70%
    to: r12
    turbine:
      capacity: 2988
      productivity: {storage: [0%, 50%, 100%], value: [51.895, 53.5, 54.704]}
    terminal_value:
      - {up_to: 30%, price: {dry: 59.08, wet: 55.37}}
      - {up_to: 70%, price: {dry: 59.08, wet: 30.41}}
      - {price: {dry: 59.08, wet: 21.04}}
  r7:
    label: Emborcação
    capacity: 13015
    initial: 70%
    to: r8
    turbine:
      capacity: 920.1
      productivity: {storage: [0%, 50%, 100%], value: [122.123, 125.9, 128.733]}
    terminal_value:
      - {up_to: 30%, price: {dry: 219.33, wet: 165.38}}
      - {up_to: 70%, price: {dry: 140.99, wet: 95.21}}
      - {price: {dry: 109.82, wet: 45.69}}
  r8:
    label: Itumbiara
    capacity: 12454
    initial: 70%
    to: r9
    turbine:
      capacity: 5013.5
      productivity: {storage: [0%, 50%, 100%], value: [60.363, 62.23, 63.630]}
    terminal_value:
      - {up_to: 30%, price: {dry: 148.92, wet: 103.69}}
      - {up_to: 70%, price: {dry: 106.25, wet: 76.93}}
      - {price: {dry: 99.72, wet: 39.99}}
  r9:
    label: São Simão
    capacity: 5580
    initial: 70%
    to: r12
    turbine:
      capacity: 2698.7
      productivity: {storage: [0%, 50%, 100%], value: [69.161, 71.3, 72.904]}
    terminal_value:
      - {up_to: 30%, price: {dry: 62.31, wet: 61.96}}
      - {up_to: 70%, price: {dry: 62.31, wet: 29.68}}
      - {price: {dry: 62.31, wet: 22.34}}
  r10:
    label: Barra Bonita
    capacity: 2566
    initial: 70%
    to: r11
    turbine:
      capacity: 2439.1
      productivity: {storage: [0%, 50%, 100%], value: [19.400, 20, 20.450]}
    terminal_value:
      - {up_to: 30%, price: {dry: 82.92, wet: 85.74}}
      - {up_to: 70%, price: {dry: 68.99, wet: 52.23}}
      - {price: {dry: 68.99, wet: 45.49}}
  r11:
    label: Promissão
    capacity: 2128
    initial: 70%
    to: r13
    turbine:
      capacity: 2572.4
      productivity: {storage: [0%, 50%, 100%], value: [24.638, 25.4, 25.971]}
    terminal_value:
      - {up_to: 30%, price: {dry: 49.65, wet: 40.08}}
      - {up_to: 70%, price: {dry: 49.65, wet: 25.78}}
      - {price: {dry: 49.65, wet: 25.78}}
  r12:
    label: Ilha Solteira
    capacity: 12866
    initial: 70%
    to: r13
    turbine:
      capacity: 8301.9
      productivity: {storage: [0%, 50%, 100%], value: [43.359, 44.7, 45.706]}
    terminal_value:
      - {up_to: 30%, price: {dry: 57.48, wet: 39.45}}
      - {up_to: 70%, price: {dry: 49.17, wet: 25.95}}
      - {price: {dry: 39.14, wet: 5.39}}
  r13:
    label: Jupiá
    capacity: 6934
    initial: 70%
    to: r17
    turbine:
      capacity: 7055.2
      productivity: {storage: [0%, 50%, 100%], value: [22.019, 22.7, 23.211]}
    terminal_value:
      - {up_to: 30%, price: {dry: 29.91, wet: 17.50}}
      - {up_to: 70%, price: {dry: 23.91, wet: 6.31}}
      - {price: {dry: 23.91, wet: 2.39}}
  r14:
    label: Jurumirim
    capacity: 3038
    initial: 70%
    to: r15
    turbine:
      capacity: 351.9
      productivity: {storage: [0%, 50%, 100%], value: [3.783, 3.9, 3.988]}
    terminal_value:
      - {up_to: 30%, price: {dry: 51.56, wet: 60.41}}
      - {up_to: 70%, price: {dry: 51.56, wet: 43.23}}
      - {price: {dry: 51.56, wet: 33.12}}
  r15:
    label: Chavantes
    capacity: 3041
    initial: 70%
    to: r16
    turbine:
      capacity: 1132.2
      productivity: {storage: [0%, 50%, 100%], value: [11.601, 11.96, 12.229]}
    terminal_value:
      - {up_to: 30%, price: {dry: 49.25, wet: 49.50}}
      - {up_to: 70%, price: {dry: 49.25, wet: 34.69}}
      - {price: {dry: 49.25, wet: 30.37}}
  r16:
    label: Capivara
    capacity: 5724
    initial: 70%
    to: r17
    turbine:
      capacity: 1647.5
      productivity: {storage: [0%, 50%, 100%], value: [43.650, 45, 46.012]}
    terminal_value:
      - {up_to: 30%, price: {dry: 40.31, wet: 31.52}}
      - {up_to: 70%, price: {dry: 36.59, wet: 31.52}}
      - {price: {dry: 36.59, wet: 17.79}}
  r17:
    label: Itaipu
    capacity: 11632
    initial: 70%
    turbine:
      capacity: 11831.3
      productivity: {storage: [0%, 50%, 100%], value: [114.460, 118, 120.655]}
    terminal_value:
      - {up_to: 30%, price: {dry: 40.28, wet: 21.91}}
      - {up_to: 70%, price: {dry: 22.71, wet: 6.14}}
      - {price: {dry: 11.15, wet: 1.05}}

rewards:
  energy:
    - {up_to: 1432779.5, price: [0.85, 0.91, 1.35, 1.00, 0.73]}
    - {price: [0.51, 0.55, 0.81, 0.60, 0.44]}

inflows:
  model: markov
  states: [dry, wet]
  initial: {state: dry, pattern: medium}
  shares:
    r1: 0.0060
    r2: 0.1542
    r3: 0.0200
    r4: 0.0045
    r5: 0.0486
    r6: 0.0482
    r7: 0.1155
    r8: 0.1116
    r9: 0.0505
    r10: 0.0228
    r11: 0.0191
    r12: 0.1255
    r13: 0.0626
    r14: 0.0270
    r15: 0.0273
    r16: 0.0518
    r17: 0.1050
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
