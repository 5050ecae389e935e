"""Interpolation and filtering of plain arrays, where SciPy's general routines would take much of a study's time."""
