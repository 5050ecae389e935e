"""Classifies a series by its own headers. Acquisition settings decide, and the description only breaks ties."""

import re
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from pydicom import uid

from dicom_profiles.intake.parsing.header import HZ, MAGNITUDE, PHASE
from dicom_profiles.intake.parsing.reading import MR_CLASSES
from dicom_profiles.intake.series.instances import Series, has_direction, is_trace, is_weighted
from dicom_profiles.intake.series.stray_images import DERIVED_TYPES
from pipeline.core.gradient_table import MIN_DIRECTIONS, count_axes

# Beyond these, a gradient echo is T2*-weighted, and a spin echo T2- or density-weighted.
_T1_MAX_GRADIENT_ECHO_MS = 10
_T1_MAX_SPIN_ECHO_MS, _T1_MAX_SPIN_REPETITION_MS = 30, 1000
_T1_MAX_SPOILED_REPETITION_MS = 60
# Below this range a spoiled gradient echo shows proton density; above it, it is a balanced sequence.
_T1_SPOILED_FLIP_DEGREES = (7, 45)
# Shorter inversion times null white matter; longer ones belong to FLAIR and to the second image of an MP2RAGE.
_T1_INVERSION_MS = (250, 1700)
# With so long a repetition, so short an inversion time is the first image of an MP2RAGE. It nulls white matter.
_MP2RAGE_MIN_REPETITION_MS, _FIRST_INVERSION_MAX_MS = 4000, 1000
# A localiser has a few slices in each plane, or no inversion preparation.
_FULL_T1_SLICES = 60
# Gradient-echo EPI has a shorter echo than this, even at 1.5 T.
_MIN_SPIN_ECHO_EPI_MS = 55
# Unit vectors that stand less than this out of one plane have lost a component.
_COPLANAR = 1e-3
# Field maps are coarse. Finer phase images are for susceptibility or flow.
FIELD_MAP_MIN_PIXEL_MM = 1.5

_OTHER_TYPES = {"ASL", "PERFUSION", "FMRI", "TOF", "ANGIO", "SWI"}


def _words(alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{alternatives})(?![a-z])", re.IGNORECASE)


_LOCALISER = re.compile(r"locali[sz]er|scout|survey|smartbrain|3.?plane|calibration|(?<![a-z])loc(?![a-z])", re.I)
_DIFFUSION = _words(r"[dei]?dti|[dei]?dwi|dmri|dsi|dki|hardi|diff(?:usion)?|tensor|dwise")
_DIFFUSION_MAP = _words(r"[de]?adc|(?:col)?fa(?![ _=-]?\d)|tracew?|iso(?:dwi|tropic)?")
_SPIN_ECHO_EPI = re.compile(r"ep_b\d|epse|se.?epi|ep2d_se|dwise|^epi2|epi_d[tw]i|epi_pepolar", re.I)
_B0_NAME = re.compile(r"b=?0(?!\d)|topup|blip|rev|field.?map", re.I)
_FIELD_MAP = re.compile(r"field.?map|b0.?map|fm2d|(?<![a-z])fmap", re.I)
_PREPARED_T1 = re.compile(r"mp2?.?rage|bravo|tfl3d|t1.?tfe|ir.?f?spgr", re.I)
_T1 = re.compile(r"t1|spgr", re.I)
_NOT_T1 = _words(r"flair|t2w?|tof|mr[av]|angio|swi|swan|ciss|fiesta|b.?ffe|trufi|dir|fgatir|inv[12]|b1.?map")
# These have the settings of an MPRAGE, but for an inversion time that not every vendor records.
_OTHER_INVERSION = _words(r"fgatir|wmn|inv[12]")
_GRADIENT_ECHO_EPI = re.compile(r"epfid|fe.?epi|epirt|bold", re.I)

FIRST_INVERSION = "the first inversion of an MP2RAGE, or another image in which white matter is dark"


class SeriesKind(Enum):
    """What a series holds, whether or not a job uses it."""

    PREPARED_T1 = auto()  # MPRAGE and its like
    OTHER_T1 = auto()
    DIFFUSION = auto()
    B0 = auto()
    STRIPPED_DIFFUSION = auto()
    FIELD_MAP = auto()
    SEGMENTATION = auto()
    UNREADABLE = auto()
    OURS = auto()
    OTHER = auto()


class Classification(NamedTuple):
    """The kind of a series, with a phrase that describes it to the user."""

    kind: SeriesKind
    reason: str


def classify_series(series: Series) -> Classification:
    """Return the kind of a series, judged by its own headers."""
    return (
        _not_acquired(series)
        or _echo_planar(series)
        or _field_map(series)
        or _t1(series)
        or Classification(SeriesKind.OTHER, "neither a 3D T1 nor diffusion")
    )


def is_marked_derived(series: Series) -> bool:
    """Return whether Image Type says DERIVED, unless lossy compression alone could be the cause."""
    return series.protocol.image_type[:1] == ("DERIVED",) and not series.lossy


def _names(series: Series) -> str:
    return f"{series.protocol.sequence_name} {series.first.series_description}"


def _not_acquired(series: Series) -> Classification | None:
    first, types = series.first, set(series.protocol.image_type)
    if first.ours:
        return Classification(SeriesKind.OURS, "a result of this product, coming back")
    if first.segment_labels:
        return Classification(SeriesKind.SEGMENTATION, "a segmentation, whose labels may name ROIs")
    if first.sop_class_uid not in MR_CLASSES:
        name = uid.UID_dictionary.get(first.sop_class_uid, ("an unknown class",))[0]
        return Classification(SeriesKind.OTHER, f"not an MR image: {name}")
    # Philips keeps derived volumes among the acquired ones, so every file must say so.
    marks = [DERIVED_TYPES.intersection(header.protocol.image_type) for header in series.headers]
    if all(marks):
        return Classification(SeriesKind.OTHER, f"derived by the scanner ({min(marks[0])})")
    if is_marked_derived(series) and ("SECONDARY" in types or _is_named_diffusion_map(series)):
        return Classification(SeriesKind.OTHER, "derived from other images")
    if "LOCALIZER" in types or (_LOCALISER.search(first.series_description) and not _is_more_than_its_name(series)):
        return Classification(SeriesKind.OTHER, "a localiser")
    if not series.slices:
        return (
            Classification(SeriesKind.UNREADABLE, first.damage)
            if first.damage
            else Classification(SeriesKind.OTHER, "a colour image")
        )
    if types & _OTHER_TYPES:
        return Classification(SeriesKind.OTHER, f"another kind of image ({min(types & _OTHER_TYPES)})")
    return None


def _is_named_diffusion_map(series: Series) -> bool:
    """A T1 may have "iso" in its description, and raw diffusion may list the maps that will be made of it."""
    is_t1 = series.slices and series.protocol.dimensions == "3D" and _t1_kind(series)
    is_raw = sum(map(has_direction, series.weightings)) >= MIN_DIRECTIONS
    return bool(_DIFFUSION_MAP.search(series.first.series_description)) and not is_t1 and not is_raw


def _is_more_than_its_name(series: Series) -> bool:
    """Return whether a series that is named as a localiser holds usable data. Sites call navigation scans so too."""
    if not series.slices:
        return False
    is_full_t1 = len(series.slices) >= _FULL_T1_SLICES and _is_prepared_t1(series)
    has_field = any(weighting.component in (PHASE, HZ) for weighting in series.weightings)
    is_spin_echo_epi = {"SE", "EP"} <= set(series.protocol.technique)
    return is_full_t1 or has_field or is_spin_echo_epi or any(map(has_direction, series.weightings))


def is_first_inversion_of(series: Series, other: Series) -> bool:
    """Return whether `other` shows that a series with the settings of a T1 is the first image of an MP2RAGE."""
    ours, theirs = series.protocol, other.protocol
    if not ours.inversion_ms or "UNI" in ours.image_type:
        return False
    is_second = (theirs.inversion_ms or 0) > _T1_INVERSION_MS[1] and theirs.technique == ours.technique
    same_timing = ours.repetition_ms == theirs.repetition_ms and series.echoes_ms == other.echoes_ms
    is_sibling = (is_second or "UNI" in theirs.image_type) and same_timing
    return is_sibling and not (series.flaw or other.flaw) and series.stack.shares_grid_with(other.stack)


def looks_like_diffusion(series: Series) -> bool:
    """Return whether the names or Image Type suggest diffusion. These usually survive an anonymiser."""
    is_named = _DIFFUSION.search(_names(series)) or "ep_b" in series.protocol.sequence_name
    return bool(is_named) or "DIFFUSION" in series.protocol.image_type


def _echo_planar(series: Series) -> Classification | None:
    technique = set(series.protocol.technique)
    weightings = [weighting for weighting in series.weightings if weighting.component == MAGNITUDE]
    if any(map(is_weighted, weightings)):
        return _weighted(series)
    is_3d = series.protocol.dimensions == "3D" and "EP" not in technique
    if not weightings or is_3d or ("GR" in technique and "SE" not in technique) or _is_prepared_t1(series):
        return None
    if "sbref" in series.first.series_description.lower():
        return Classification(SeriesKind.OTHER, "a single-band reference")
    if any(weighting.bvalue is None for weighting in weightings):
        named_b0 = _B0_NAME.search(series.first.series_description)
        many_spin_echoes = "SE" in technique and len(weightings) == 1 and series.volumes_seen > MIN_DIRECTIONS
        many_spin_echoes &= series.protocol.vendor != "Siemens"  # its diffusion always says so in its name or type
        if (looks_like_diffusion(series) or many_spin_echoes) and not named_b0:
            return Classification(SeriesKind.STRIPPED_DIFFUSION, "diffusion without b-values or gradient directions")
    if _is_spin_echo_epi(series) or _SPIN_ECHO_EPI.search(_names(series)) or looks_like_diffusion(series):
        return Classification(SeriesKind.B0, "spin-echo EPI without diffusion weighting")
    return None


def _is_spin_echo_epi(series: Series) -> bool:
    """GE's research sequences and UIH record EPI without saying which kind of echo it has."""
    technique = set(series.protocol.technique)
    has_long_echo = min(echo_ms or 0 for echo_ms in series.echoes_ms) >= _MIN_SPIN_ECHO_EPI_MS
    is_gradient_echo = _GRADIENT_ECHO_EPI.search(series.protocol.sequence_name) or "IR" in technique
    return "EP" in technique and ("SE" in technique or (has_long_echo and not is_gradient_echo))


def _weighted(series: Series) -> Classification:
    weighted = list(filter(is_weighted, series.weightings))
    # Some vendors leave the b-value out of b0 images, but then the gradient too.
    lost_bvalues = any(weighting.bvalue is None and any(weighting.gradient or ()) for weighting in series.weightings)
    if lost_bvalues or any(weighting.gradient is None for weighting in weighted):
        return Classification(SeriesKind.STRIPPED_DIFFUSION, "diffusion without its gradient directions")
    gradients = np.array([weighting.gradient for weighting in weighted if has_direction(weighting)])
    if count_axes(gradients) >= MIN_DIRECTIONS and np.linalg.svd(gradients, compute_uv=False)[2] < _COPLANAR:
        return Classification(
            SeriesKind.STRIPPED_DIFFUSION, "diffusion whose gradient directions have lost a component"
        )
    if len(gradients):
        return Classification(SeriesKind.DIFFUSION, "raw diffusion")
    bvalues = {weighting.bvalue for weighting in series.weightings}
    if all(map(is_trace, weighted)) and series.volumes_seen < len(bvalues) + MIN_DIRECTIONS - 1:
        return Classification(SeriesKind.OTHER, "a trace image, which has no gradient directions")
    return Classification(SeriesKind.STRIPPED_DIFFUSION, "diffusion whose gradient directions are all zero")


def _field_map(series: Series) -> Classification | None:
    components = {weighting.component for weighting in series.weightings}
    echoes = {weighting.echo_ms for weighting in series.weightings}
    technique = set(series.protocol.technique)
    is_coarse = min(series.slices[0].frame.plane.spacing_mm) >= FIELD_MAP_MIN_PIXEL_MM
    is_one_stack = len({part.frame.plane for part in series.slices}) == 1 and series.volumes_seen < len(series.slices)
    could_be = not technique & {"SE", "EP", "MP", "IR"} and is_coarse and is_one_stack
    if (
        HZ in components
        or _FIELD_MAP.search(series.protocol.sequence_name)
        or (could_be and (PHASE in components or len(echoes) == 2))
        or (_FIELD_MAP.search(series.first.series_description) and not _is_prepared_t1(series))
    ):
        return Classification(SeriesKind.FIELD_MAP, "part of a gradient-echo field map")
    if MAGNITUDE not in components:
        return Classification(SeriesKind.OTHER, "a phase, real or imaginary image")
    return None


def _t1(series: Series) -> Classification | None:
    protocol, names = series.protocol, _names(series)
    technique = set(protocol.technique)
    excluding = _OTHER_INVERSION if _is_prepared_t1(series) else _NOT_T1
    is_named_otherwise = excluding.search(names) and not re.search(r"t1.?flair", names, re.I)
    if "EP" in technique or (is_named_otherwise and "UNI" not in protocol.image_type):
        return None
    if _is_first_inversion(series):
        return Classification(SeriesKind.OTHER, FIRST_INVERSION)
    kind = _t1_kind(series)
    if kind is None:
        return None
    if protocol.dimensions == "2D":
        return Classification(SeriesKind.OTHER, "a 2D T1, where a 3D one is needed")
    if "UNI" in protocol.image_type:
        return Classification(kind, "the uniform image of an MP2RAGE")
    return Classification(kind, "a 3D T1 with inversion preparation" if kind is SeriesKind.PREPARED_T1 else "a 3D T1")


def _is_first_inversion(series: Series) -> bool:
    protocol = series.protocol
    is_early = 0 < (protocol.inversion_ms or 0) < _FIRST_INVERSION_MAX_MS and "UNI" not in protocol.image_type
    return is_early and (protocol.repetition_ms or 0) >= _MP2RAGE_MIN_REPETITION_MS and _is_prepared_t1(series)


def _is_prepared_t1(series: Series) -> bool:
    """Return whether the settings alone show an inversion-prepared gradient echo. GE calls it research mode."""
    protocol, technique = series.protocol, set(series.protocol.technique)
    echo_ms = min(echo_ms or 0 for echo_ms in series.echoes_ms)
    is_gradient_echo = "GR" in technique or (echo_ms > 0 and "SE" not in technique)
    if not is_gradient_echo or "EP" in technique or echo_ms > _T1_MAX_GRADIENT_ECHO_MS:
        return False
    if "UNI" in protocol.image_type:
        return True
    if protocol.inversion_ms:
        return _T1_INVERSION_MS[0] <= protocol.inversion_ms <= _T1_INVERSION_MS[1]
    return bool(technique & {"MP", "IR"} or _PREPARED_T1.search(protocol.sequence_name))


def _t1_kind(series: Series) -> SeriesKind | None:
    protocol, names = series.protocol, _names(series)
    technique = set(protocol.technique)
    echo_ms = min(weighting.echo_ms or 0 for weighting in series.weightings)
    repetition_ms = protocol.repetition_ms or 0
    if "SE" in technique and "GR" not in technique:
        is_t1 = echo_ms <= _T1_MAX_SPIN_ECHO_MS and 0 < repetition_ms <= _T1_MAX_SPIN_REPETITION_MS
        return SeriesKind.OTHER_T1 if is_t1 else None
    if echo_ms > _T1_MAX_GRADIENT_ECHO_MS:
        return None
    if _is_prepared_t1(series):
        return SeriesKind.PREPARED_T1
    if protocol.inversion_ms and not _T1_INVERSION_MS[0] <= protocol.inversion_ms <= _T1_INVERSION_MS[1]:
        return SeriesKind.OTHER_T1 if _T1.search(names) and protocol.inversion_ms < _T1_INVERSION_MS[0] else None
    if _PREPARED_T1.search(names):
        return SeriesKind.PREPARED_T1
    low, high = _T1_SPOILED_FLIP_DEGREES
    is_spoiled = 0 < repetition_ms <= _T1_MAX_SPOILED_REPETITION_MS and low <= (protocol.flip_degrees or 0) <= high
    is_gradient_echo = "GR" in technique or (protocol.dimensions == "3D" and echo_ms > 0)
    return SeriesKind.OTHER_T1 if _T1.search(names) or (is_gradient_echo and is_spoiled) else None
