format: 1
description: A made-up hydrothermal system of two buses, over two years
problem: ../problems/two-buses.yaml
seed: 1
bound: true
methods:
  sddp: {}   # the least expected cost of meeting the load
  sop: {}    # water first, and fuel only once the lakes are empty
