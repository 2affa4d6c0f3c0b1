scheme: dipmark
alpha: 0.3
n: 1
context: fixed
context_width: null
strength: 1.0
