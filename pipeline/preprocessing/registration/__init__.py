"""Rigid registration and interpolation, which every preprocessing step uses."""
