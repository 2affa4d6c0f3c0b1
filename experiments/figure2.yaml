# Figure 2: detectability against ensemble size.
experiment: figure2
report: size_curves
texts: ${sizes.curve_texts}
tests: [paper, mixture]
studies: [layer_hits]
grid:
  methods:
    - {use: gamma, n: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
    - {use: dipmark, alpha: [0.3, 0.4], n: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
