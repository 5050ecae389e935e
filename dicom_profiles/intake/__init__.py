"""Reads a scanner's DICOM: the role and completeness of each series, and its voxels and gradients in RAS."""

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.parsing.reading import read_header
from dicom_profiles.intake.selection.origin import Origin, origin_of
from dicom_profiles.intake.selection.roles import Role
from dicom_profiles.intake.selection.summary import HeaderSummary, SeriesSummary, summarise_headers
from dicom_profiles.intake.study import Study, load_study

__all__ = [
    "Header",
    "HeaderSummary",
    "Origin",
    "Role",
    "SeriesSummary",
    "Study",
    "load_study",
    "origin_of",
    "read_header",
    "summarise_headers",
]
