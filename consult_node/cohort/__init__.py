"""Many studies at once: finding them, running them on Dask, and what they show together."""
