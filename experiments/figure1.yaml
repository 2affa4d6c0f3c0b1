# Figure 1: detectability against length.
experiment: figure1
report: length_curves
tests: [paper]
lengths: [25, 50, 75, 100, 125, 150, 175, 200, 225, 250, 275, 300, 350, 400, 450]
grid:
  methods:
    - {use: dipmark, n: 5}
    - {use: gamma, n: 5}
    - {use: synthid, n: 30}
    - {use: mcmark, n: [1, 3]}
