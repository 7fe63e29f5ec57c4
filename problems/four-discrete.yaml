# The four-reservoir problem of Larson (1968), whose published optimum is 401.3.
# The data are RECALLED from the literature, not checked against the book; they give that optimum.
format: 1
name: four-discrete
time: {periods: 12}

reservoirs:
  r1: {capacity: 10, initial: 5, final: 5, to: r4, release: {max: 3}, spill: false}
  r2: {capacity: 10, initial: 5, final: 5, to: r3, release: {max: 4}, spill: false}
  r3: {capacity: 10, initial: 5, final: 5, to: r4, release: {max: 4}, spill: false}
  r4: {capacity: 15, initial: 5, final: 7, release: {max: 7}, spill: false}

rewards:
  release:
    r1: [1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4]
    r2: [1.4, 1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8]
    r3: [1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4, 1.1]
    r4: [2.6, 2.9, 3.6, 4.4, 4.2, 4.0, 3.8, 4.1, 3.6, 3.1, 2.7, 2.5]   # power plus irrigation

inflows:
  model: record
  values: {r1: 2, r2: 3}
