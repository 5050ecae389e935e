"""The shipped pathway recipes, and the loading of those that a caller asks for."""
