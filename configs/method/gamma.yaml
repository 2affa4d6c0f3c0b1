scheme: gamma
n: 1
context_width: 2
strength: 1.0
