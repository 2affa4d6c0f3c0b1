# The temperature at which the model matches the published MCMark(l=20) row.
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
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      temperature: 0.5,0.6,0.7
