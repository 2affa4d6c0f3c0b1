name: truncation
keep: 0.5
