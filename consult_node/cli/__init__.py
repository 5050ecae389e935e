"""The `consult-node` command."""
