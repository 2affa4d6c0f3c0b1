# Every test on the same texts, and the search for marked passages.
experiment: detectors
report: detectors
texts: ${sizes.detector_texts}
tests: [paper, exact, mixture, weighted, model, model_with_prompt]
lengths: [10, 15, 20, 30, 40, 50, 65, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450]
studies: [span]
grid:
  methods:
    - {use: dipmark, n: [1, 5, 10]}
    - {use: gamma, n: [1, 5, 10]}
    - {use: gamma, n: 10, strength: 0.7}
    - {use: synthid, n: 30}
    - {use: mcmark, n: [1, 3, 5]}
    - {use: mcmark, n: 5, strength: [0.6, 0.8]}
    - gumbel
