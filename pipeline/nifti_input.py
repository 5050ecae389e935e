"""The public way to read a study from NIfTI files."""

from pipeline.io.nifti import load_scans

__all__ = ["load_scans"]
