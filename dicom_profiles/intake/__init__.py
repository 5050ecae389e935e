"""Reads a scanner's DICOM: what each series is, whether it is whole, and its voxels and gradients in patient space."""

from dicom_profiles.intake.header import Header
from dicom_profiles.intake.reading import read_header
from dicom_profiles.intake.roles import Role
from dicom_profiles.intake.study import Study, load_study
from dicom_profiles.intake.surveying import Survey, SurveyedSeries, survey

__all__ = ["Header", "Role", "Study", "Survey", "SurveyedSeries", "load_study", "read_header", "survey"]
