name: word_deletion
rate: 0.1
