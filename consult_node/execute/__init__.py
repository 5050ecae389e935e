"""Runs jobs: the node's worker, and the parts of `run_job`."""
