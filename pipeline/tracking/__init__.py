"""Probabilistic tractography through FODs, driven by recipes of seed, inclusion and exclusion ROIs."""
