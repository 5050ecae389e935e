"""Finds a cohort's studies, runs them on Dask, and summarises their results."""
