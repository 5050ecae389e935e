"""Finds the optic radiation and the tip of Meyer's loop. Start at `find`."""
