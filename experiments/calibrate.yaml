# The repetition penalty and temperature at which the model matches human news and the published MCMark(l=20) row.
defaults:
  - override /dataset: calibration

experiment: calibrate
report: calibration
seed: 1000
texts: 64
tokens: 500
lengths: [250]
tests: [paper]
key_per_text: true
studies: [new_contexts]
# In the first 500 tokens of CNN/DailyMail articles, by the default model's tokenizer. `corpus=` measures it anew.
human_new_contexts: 0.89
grid:
  methods: [mcmark]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      repetition_penalty: 1.05,1.1,1.15
      temperature: 0.45,0.6
