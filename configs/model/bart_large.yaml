source: philschmid/bart-large-cnn-samsum
