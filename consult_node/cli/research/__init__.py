"""The commands for functional data and group statistics."""
