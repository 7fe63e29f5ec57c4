# The four-reservoir problem of Murray and Yakowitz (1979), whose published optimum is 308.2915.
# The data are RECALLED from the literature, not checked against the paper; they give that optimum.
format: 1
name: four-continuous
time: {periods: 12}

reservoirs:
  r1:
    capacity: 12
    minimum: 1
    maximum: [12, 12, 10, 9, 8, 8, 9, 10, 10, 12, 12, 12]
    initial: 6
    final: {min: 6, max: 6}
    release: {min: 0.005, max: 4}
    spill: false
    to: r4
  r2:
    capacity: 18
    minimum: 1
    maximum: [15, 15, 15, 12, 12, 12, 15, 17, 18, 18, 18, 18]
    initial: 6
    final: {min: 6, max: 6}
    release: {min: 0.005, max: 4.5}
    spill: false
    to: r3
  r3:
    capacity: 8
    minimum: 1
    initial: 6
    final: {min: 6, max: 6}
    release: {min: 0.005, max: 4.5}
    spill: false
    to: r4
  r4:
    capacity: 15
    minimum: 1
    initial: 8
    final: {min: 8, max: 8}
    release: {min: 0.005, max: 8}
    spill: false

rewards:
  release:
    r1: [1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4]
    r2: [1.4, 1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8]
    r3: [1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4, 1.1]
    r4: [2.6, 2.9, 3.6, 4.4, 4.2, 4.0, 3.8, 4.1, 3.6, 3.1, 2.7, 2.5]   # power plus irrigation

inflows:
  model: record
  values:
    r1: [0.5, 1, 2, 3, 3.5, 2.5, 2, 1.25, 1.25, 0.75, 1.75, 1]
    r2: [0.4, 0.7, 2, 2, 4, 3.5, 3, 2.5, 1.3, 1.2, 1, 0.7]
