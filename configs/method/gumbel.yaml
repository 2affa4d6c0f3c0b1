scheme: gumbel
correlation: 1.0
n: 1
context: fixed
context_width: null
strength: 1.0
