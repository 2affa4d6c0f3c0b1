scheme: dipmark
alpha: 0.3
n: 1
context_width: 2
strength: 1.0
