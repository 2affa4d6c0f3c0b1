# The appendix: Figure 1 for each model and dataset of the profile.
experiment: appendix
report: length_curves
texts: ${sizes.appendix_texts}
tokens: ${sizes.appendix_tokens}
tests: [paper]
lengths: [25, 50, 75, 100, 125, 150, 175, 200, 225, 250, 275, 300, 350, 400, 450]
grid:
  models: ${appendix.models}
  datasets: ${appendix.datasets}
  methods:
    - {use: dipmark, n: 5}
    - {use: gamma, n: 5}
    - {use: synthid, n: 30}
    - {use: mcmark, n: [1, 3]}
