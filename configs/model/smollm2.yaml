source: smollm2
temperature: 0.67  # From `make calibrate`.
