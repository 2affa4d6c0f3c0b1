scheme: synthid
n: 30
context: fixed
context_width: null
strength: 1.0
