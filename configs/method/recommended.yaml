# Of the settings in `make designs`, these need the fewest tokens with the key alone.
scheme: gumbel
correlation: 1.0
n: 1
context: shortest_unused
context_width: null
strength: 1.0
