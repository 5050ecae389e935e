"""Converts selected series to the pipeline's images."""
