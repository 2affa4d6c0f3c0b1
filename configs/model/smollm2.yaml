source: smollm2
# Both from `make calibrate`.
repetition_penalty: 1.11
temperature: 0.51
