scheme: kgw
gamma: 0.5
delta: 2.0
n: 1
context: fixed
context_width: null
strength: 1.0
