"""Distances, areas, microstructure and other measures of a tract."""
