"""Writes images as a scanner's DICOM, for the demo and for tests."""

from dicom_profiles.intake.parsing.header import Patient
from dicom_profiles.synthetic.study import FORMS, write_study

__all__ = ["FORMS", "Patient", "write_study"]
