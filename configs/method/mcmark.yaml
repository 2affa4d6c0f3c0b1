scheme: mcmark
channels: 20
n: 1
context: fixed
context_width: null
strength: 1.0
