"""Checks against a known truth. Each module prints its figures, and fails on a missed target."""
