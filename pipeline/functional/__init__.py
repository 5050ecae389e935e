"""Functional MRI: from a BOLD series and its timing to a map, and to ROIs for the LGN and the visual cortex."""
