"""The model of the response, and the ROIs that follow from its map."""
