# Figures as printed. None of ours is stored here.
source: Koutsoyiannis and Economou (2003), Water Resources Research.
how: run configs/papers/koutsoyiannis/*.yaml
note: >-
  The paper's series were random draws that cannot be repeated, and its Tables 4 to 6 were not
  available to us. Our figures therefore stand beside those in its text. The initial storage is
  assumed.
# Gaps in percent, to foresight unless `against` names another method; below zero is worse. `worst`
# is the printed limit. Where the paper says only "practically equal", it is the limit that the paper
# gives for rule 4, of which it says the same. `gain` marks a claim that the method does better.
comparisons:
  - {name: "release, 4 parameters", cases: yield, method: four, worst: -0.2,
     claim: "For release, the rule of 4 parameters is close to foresight"}
  - {name: "release, 1 parameter", cases: yield, method: one, worst: -2.9,
     claim: "For release, the rule of 1 parameter is close to foresight"}
  - {name: "the same: irrigation, NS, LV", cases: yield-irrigation-ns-lv, method: one, worst: -1.68,
     printed: -1.68%, claim: "The same, for irrigation from system NS under low variation"}
  - {name: "release, equivalent", cases: yield, method: equivalent, worst: -0.2,
     printed: practically equal, claim: "For release, one merged reservoir is close to foresight"}
  - {name: "release, 4 against equivalent", cases: yield, method: four, against: equivalent,
     worst: -0.2, printed: practically equal,
     claim: "For release, the rule is close to the merged reservoir"}
  - {name: "cost, 4 parameters", cases: cost, method: four, worst: -0.24,
     claim: "For cost, the rule is close to foresight"}
  - {name: "energy, 4 parameters", cases: energy, method: four, worst: -1.9,
     claim: "For energy, the rule is close to foresight"}
  - {name: "energy, equivalent", cases: energy, method: equivalent, worst: -2.3,
     claim: "For energy, the merged reservoir is close to foresight"}
  - {name: "energy in S, 4 against equivalent", cases: energy-s-, method: four, against: equivalent,
     gain: true, printed: "+0.40% (49.6, 49.4)",
     claim: "For energy from system S, the rule beats the merged reservoir"}
  - {name: "energy in S, 4 against space rule", cases: energy-s-, method: four, against: space,
     gain: true, printed: "+0.40% (49.6, 49.4)",
     claim: "For energy from system S, the rule beats the space rule"}
# On 20 other series whose mean inflow is within 5% of the first. The paper does this for its groups
# V, IX and XIII. Which of our cases these are is INFERRED from its text and its values.
replay:
  series: 20
  within: 0.05
  yield: {case: yield-supply-ns-hv, change: -2.2, reliability: 0.941}
  cost: {case: cost-supply-ns-hv, change: 0, printed: almost equal, reliability: 0.975}
  energy: {case: energy-s-lv, change: 0, printed: equal}
