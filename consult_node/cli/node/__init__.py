"""The commands that run the node and act on its jobs."""
