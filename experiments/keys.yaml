# Table 1's leading rows at 250 tokens, under three other keys.
experiment: keys
report: sweep
tokens: 250
lengths: []
tests: [paper]
studies: [keys]
grid:
  methods:
    - {use: synthid, n: [20, 30]}
    - {use: mcmark, n: [1, 3]}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: 1,2,3
