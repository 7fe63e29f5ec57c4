# Figures as printed. None of ours is stored here.
source: Delipetrev, Jonoski and Solomatine (2017), on nested SDP and nested reinforcement learning.
how: run the configs in configs/papers/delipetrev
problem: knezevo
note: >-
  The paper gives its deviations only as a chart, for a weekly record and demands that are not
  public. Ours are for synthetic inflows and assumed demands, so only the order can be compared.
order: [ndp, nrl, nsdp]
best_episodes: [80000, 160000]
minutes: {ndp: 1-3, nsdp: 2-5, nrl: 8-15}
# The settings by which a result is known to follow the paper.
settings: {levels: 73, decisions: grid, classes: 5, points: 1, updates: visited, state: tributary,
           episodes: 400000, learning_rate: 0.8, discount: 0.5, exploration: 0.8,
           exploration_halving: 100000}
# The paper's objectives, and the terms of the reward that each is the sum of.
deviations:
  D1: ["min level: knezevo"]
  D2: ["max level: knezevo"]
  D3-D7: ["shortage: first towns", "shortage: upper zone", "shortage: second towns",
          "shortage: lower zone", "shortage: ecological flow"]
  D8: [energy target]
users:
  D3: ["shortage: first towns"]
  D4: ["shortage: upper zone"]
  D5: ["shortage: second towns"]
  D6: ["shortage: lower zone"]
  D7: ["shortage: ecological flow"]
