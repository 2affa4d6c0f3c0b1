scheme: synthid
n: 30
context_width: 2
strength: 1.0
