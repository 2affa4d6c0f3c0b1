name: excerpt
keep: 0.5
