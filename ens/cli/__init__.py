"""The `ens` command."""
