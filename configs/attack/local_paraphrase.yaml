name: local_paraphrase
model: smollm2
temperature: 0.7
sentences: 3
