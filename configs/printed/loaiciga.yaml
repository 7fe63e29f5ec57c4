# Figures as printed. None of ours is stored here.
source: Loaiciga and Mariño (1986), Water Resources Research.
how: run configs/papers/loaiciga/*.yaml
problem: shasta
knee: 5000000  # in dollars; the text puts the bend of Figure 1 at about this mean
reliability: 0.99  # of the greatest storage, and of each side of the final window
unit: 1.0e+7  # of Table 3, in cubic metres a day; null is a blank there
policies:
  policy 1:
    end: least variance
    release:
      [1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2,
       1.2, 1.7, 1.9, 1.7, 1.8, 1.7, 1.8, 1.7, 3.3, 3.8, 6.2, 6.2]
    spill:
      [null, null, null, null, 0.1, 0.2, 0.3, 0.3, 0.4, 0.4, 0.5, 0.5, 0.6, 0.6, 0.6, 0.7, 0.7,
       0.7, 0.7, 0.8, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.6, 0.5, 0.3, null]
  policy 3:
    end: greatest mean
    release:
      [6.2, 6.2, 6.2, 5.3, 4.2, 2.9, 1.4, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2,
       1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2]
    spill:
      [null, null, null, null, null, null, null, null, null, null, null, null, null, null, null,
       null, null, 0.1, 0.2, 0.3, 0.3, 0.4, 0.4, 0.5, 0.5, 0.6, 0.6, 0.6, 0.7, 0.7]
