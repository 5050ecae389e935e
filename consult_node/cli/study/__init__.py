"""The commands that work on studies and result folders, without a node."""
