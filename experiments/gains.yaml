# What the shortest unused context and the weighted test gain, before and after attacks, by replay.
experiment: gains
report: gains
mode: replay
texts: ${sizes.check_texts}
tokens: ${sizes.design_tokens}
sizes:
  replay_texts: ${sizes.check_texts}
tests: [exact, mixture, weighted]
lengths: []
grid:
  methods:
    - {use: dipmark, n: 5, context: [fixed, shortest_unused]}
    - {use: gamma, n: 5}
    - {use: synthid, n: 30, context: [fixed, shortest_unused]}
    - {use: mcmark, n: 3, context: [fixed, shortest_unused]}
    - {use: gumbel, context: [fixed, shortest_unused]}
  attacks:
    - none
    - {use: random_replacement, rate: [0.1, 0.3]}
    - {use: word_deletion, rate: 0.2}
    - excerpt
    - apertium
    - local_paraphrase
    - {use: copy_paste, host_tokens: 500}
