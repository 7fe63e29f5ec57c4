# Figures as printed. None of ours is stored here.
source: Archibald, McKinnon and Thomas (1997), Water Resources Research 33(2), 333-340.
how: run the configs in configs/papers/archibald
note: The start and the networks are reconstructed, since the paper's text gives neither.
extremes: >-
  Worst, best and beats depend on which of several optimal policies is the reference, and the
  paper does not say how it breaks ties or weights the scenarios.
off_grid: >-
  full is the optimum on the paper's grid of storages. water-values and sddp, which are not
  in the paper, may end a period anywhere, and so can do better.
problems:
  h03:
    {value: 19662882, read_as: 19729363, gap: -0.3, worst: -1.8, best: 1.4, beats: 0.35,
     note: &exchanged "The printed values of H03 and H04 are evidently exchanged: each matches the
       other's row, and ours are set against them that way."}
  h04: {value: 19729363, read_as: 19662882, gap: -0.2, worst: -2.2, best: 1.4, beats: 0.46, note: *exchanged}
  l08: {value: 18721904, gap: -2.2, worst: -10.2, best: 8.7, beats: 0.41}
  l17:
    {value: 18691236, gap: -3.1, worst: -11.0, best: 8.3, beats: 0.37,
     note: "Two links of L17 are assumed. No network that was tried gives the printed optimum, so
       its rows describe a close relative of the paper's problem."}
  series4: {note: "series4 has the shape of T04 and data of our own, so it has no printed figure."}
  h17: {note: "h17 is L17 with heads that vary as in H04. It is ours, and has no printed figure."}
