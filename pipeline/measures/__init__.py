"""Masks, distances and other measures of a tract."""
