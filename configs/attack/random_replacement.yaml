name: random_replacement
rate: 0.1
