"""Makes a tract's mask and its safety margin from streamlines."""
