"""Validation on the real brains, none of which has a known tip."""
