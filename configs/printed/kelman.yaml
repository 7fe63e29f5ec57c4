# Figures as printed. None of ours is stored here.
source: Kelman, Stedinger, Cooper, Hsu and Yuan (1990), Water Resources Research.
how: run configs/papers/kelman/*.yaml
note: >-
  Throughout, the plants are reconstructed and the flows and forecasts are synthetic, since the paper
  prints none of them. Compare the percentages and not the values.
one_scenario:
  feather-mean-year: {small: follow Almanor, levels: 35, optimiser: 4395, ssdp: 4391}
  feather-mean-year-still: {small: held still}
sweeps: 2
# Table 5, by Almanor's minimum storage in TAF.
forecasts:
  feather-flat:
    prices: flat
    rows:
      - {minimum: 500, with: 3109.3, without: 3103.6, gain: 0.2}
      - {minimum: 900, with: 2927.5, without: 2916.1, gain: 0.4}
  feather-seasonal:
    prices: seasonal
    rows:
      - {minimum: 500, with: 7961.4, without: 7844.4, gain: 1.5}
      - {minimum: 700, with: 7753.3, without: 7587.3, gain: 2.2}
      - {minimum: 800, with: 7485.6, without: 7311.4, gain: 2.4}
      - {minimum: 900, with: 6850.0, without: 6680.9, gain: 2.5}
