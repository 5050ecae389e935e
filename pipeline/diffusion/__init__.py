"""From diffusion volumes to fibre orientations."""
