"""Pathways as recipes, and the methods that track them."""
