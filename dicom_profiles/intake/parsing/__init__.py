"""Reads DICOM files: their headers, vendor attributes and pixels."""
