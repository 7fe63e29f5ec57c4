# Figures as printed. None of ours is stored here.
source: Koutsoyiannis and Economou (2003), Water Resources Research.
how: run configs/papers/koutsoyiannis/*.yaml
note: >-
  The paper's series were random draws that cannot be repeated, and its Tables 4 to 6 were not
  available, so ours stand beside the figures of its text. The initial storage is assumed.
# In percent of perfect foresight; below zero is worse.
gaps:
  yield: {four: -0.2, one: -2.9, one_irrigation_ns_lv: -1.68}
  cost: {four: -0.24}
  energy: {four: -1.9, equivalent: -2.3}
# Problem group XIII: energy from system S.
symmetric_energy: {rule: 49.6, equivalent: 49.4, space: 49.4}
# On 20 other series whose mean inflow is within 5% of the first: group, result, reliability.
replay:
  series: 20
  within: 0.05
  yield: "group V: 2.2% less, at 94.1%"
  cost: "group IX: almost equal, at 97.5%"
  energy: "group XIII: equal"
