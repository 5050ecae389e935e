"""Reads DICOM studies and writes results as DICOM objects."""
