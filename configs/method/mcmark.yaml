scheme: mcmark
channels: 20
n: 1
context_width: 2
strength: 1.0
