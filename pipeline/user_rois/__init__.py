"""Masks that a user supplies in place of a recipe's regions."""
