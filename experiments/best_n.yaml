# The best ensemble size of each scheme, by replay.
experiment: best_n
report: sweep
mode: replay
tests: [paper, mixture]
grid:
  methods:
    - {use: dipmark, alpha: [0.3, 0.4], n: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15]}
    - {use: gamma, n: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15]}
    - {use: synthid, n: [5, 10, 15, 20, 25, 30, 40]}
    - {use: mcmark, n: [1, 2, 3, 4, 5, 6, 8]}
