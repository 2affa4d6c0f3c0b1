# The cell that the command line describes, or the cells of a sweep.
experiment: custom
report: sweep
