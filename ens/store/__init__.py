"""Records, manifests and their addresses: where the harness and the reports meet."""
