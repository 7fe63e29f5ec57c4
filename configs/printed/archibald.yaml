# Figures as printed. None of ours is stored here.
source: Archibald, McKinnon and Thomas (1997), Water Resources Research 33(2), 333-340.
how: run the configs in configs/papers/archibald
problems:
  h03:
    {value: 19662882, read_as: 19729363, gap: -0.3, worst: -1.8, best: 1.4, beats: 0.35,
     note: &exchanged "The printed values of h03 and h04 are evidently exchanged, since each matches
       the other's row. Our percentages are against the exchanged values."}
  h04: {value: 19729363, read_as: 19662882, gap: -0.2, worst: -2.2, best: 1.4, beats: 0.46, note: *exchanged}
  l08: {value: 18721904, gap: -2.2, worst: -10.2, best: 8.7, beats: 0.41, best_subproblem: r3}
  l17:
    {value: 18691236, gap: -3.1, worst: -11.0, best: 8.3, beats: 0.37,
     note: "Two links of l17 are assumed. No network that we tried gives the printed optimum, so
       these rows describe a close relative of the paper's problem."}
  l17-run-of-river:
    {value: 18691236, gap: -3.1, worst: -11.0, best: 8.3, beats: 0.37,
     note: "l17-run-of-river is our variant of l17, with no storage at r13 (Jupiá) and r17 (Itaipu).
       The paper's smaller problems merge the reservoirs of L17, and leave out those two capacities.
       The variant stands beside the printed figures of L17."}
  series4:
    {note: "series4 stands in for the paper's T04, whose data we could not get. It has the same shape
       and data of our own, so it has no printed figure."}
  h17: {note: "h17 is l17 with heads that vary as in h04. It is ours, and has no printed figure."}
t04: {gap: -0.3}
notes:
  problems:
    - >-
      The paper operates networks of hydropower reservoirs under uncertain inflows. The number in a
      problem's name counts its reservoirs. In h03 and h04 the heads vary with storage, and dynamic
      programming (full) finds the optimum on a grid of storages. In l08 and l17 the heads are constant,
      and a linear program (lp) finds the exact optimum.
    - The starting storages and the networks are reconstructed, since the paper's text gives neither.
  gaps:
    - >-
      The paper's method is aggregate. Each row compares a policy with the optimal one on the same
      inflow scenarios, and a percentage below zero means worse. The worst and the best case are single
      scenarios. The chance to beat is the probability of a scenario in which the policy earns more
      than the optimal one.
    - >-
      The methods water-values and sddp are not in the paper. They can beat full, because they may end
      a period between the levels of its grid.
  bounds:
    - >-
      No policy can earn more than the bound, on a grid or off it. Where there are too many scenarios
      to list, the value comes from a sample and has an interval.
  dams:
    - >-
      The paper names no river, so these names are inferred. Nine of the capacities equal the useful
      volumes, in hm3, of dams on the Paraná and its tributaries in Brazil's national register. The two
      assumed links, from r6 and from r9, are those of the real river.
