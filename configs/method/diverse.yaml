# Like `recommended`, among the settings that repeat no answer in `make design_diversity`.
scheme: gumbel
correlation: 0.95
n: 1
context: shortest_unused
context_width: null
strength: 1.0
