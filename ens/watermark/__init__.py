"""The keyed function, the schemes and their ensemble."""
