scheme: kgw
gamma: 0.5
delta: 2.0
n: 1
context_width: 2
strength: 1.0
