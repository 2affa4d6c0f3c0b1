# One temperature's match to the published MCMark(l=20) row. `make calibrate` sweeps three and interpolates.
defaults:
  - override /dataset: calibration

experiment: calibrate
report: calibration
seed: 1000
texts: 64
tokens: 250
lengths: []
tests: [paper]
grid:
  methods: [mcmark]
