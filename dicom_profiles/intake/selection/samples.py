"""Judges a series by one of its images, before the rest is fetched. In doubt the answer is yes."""

from dicom_profiles.intake.parsing.header import MAGNITUDE, Header
from dicom_profiles.intake.parsing.reading import MR_CLASSES
from dicom_profiles.intake.series.instances import Series, is_weighted
from dicom_profiles.intake.series.kinds import FIELD_MAP_MIN_PIXEL_MM, SeriesKind, classify_series
from dicom_profiles.intake.series.stray_images import DERIVED_TYPES

_NEVER_T1 = (SeriesKind.DIFFUSION, SeriesKind.STRIPPED_DIFFUSION, SeriesKind.B0)


def may_have_role(header: Header) -> bool:
    """Return whether the series of this image could get a role, or change the role of another."""
    if header.ours:
        return False
    if header.sop_class_uid not in MR_CLASSES or header.damage:
        return True  # scanners put other objects among the images, so this says nothing of the rest
    series = Series([header])
    if classify_series(series).kind is not SeriesKind.OTHER:
        return True
    if not header.frames or DERIVED_TYPES.intersection(header.protocol.image_type):
        return False
    technique = set(header.protocol.technique)
    if "EP" in technique or "SE" in technique:
        # A trace or a phase image may lie among the raw diffusion.
        return any(is_weighted(one) or one.component != MAGNITUDE for one in series.weightings)
    # These are known only beside their neighbours: a field map's magnitude, the inversions of an MP2RAGE, a full T1
    # that is named as a localiser, and a T1 that is stored with its phase.
    is_coarse = min(header.frames[0].plane.spacing_mm) >= FIELD_MAP_MIN_PIXEL_MM
    is_prepared = bool(header.protocol.inversion_ms or technique & {"MP", "IR"} or "GR" not in technique)
    return is_coarse or is_prepared or any(one.component != MAGNITUDE for one in series.weightings)


def may_be_t1(header: Header) -> bool:
    """Return whether the series of this image could be a 3D T1, or tell which of its neighbours is one."""
    if not may_have_role(header):
        return False
    return header.protocol.dimensions != "2D" and classify_series(Series([header])).kind not in _NEVER_T1
