"""The fixed rules that choose among a study's series."""

import re
from typing import Any

import numpy as np

from dicom_profiles.intake.parsing.header import MAGNITUDE, Weighting
from dicom_profiles.intake.parsing.reading import MR_CLASSES
from dicom_profiles.intake.series.instances import Series, has_direction, is_trace, is_weighted
from dicom_profiles.intake.series.kinds import SeriesKind, is_marked_derived
from dicom_profiles.intake.series.stack import Volume
from pipeline.core import gradient_table

# An adult brain is at least this wide. Less is a slab through part of it.
_WHOLE_HEAD_MM = 120
_FLAWED, _SLAB, _COARSER = "is incomplete or irregular", "does not span the head", "has larger voxels"
_CONTRAST = re.compile(r"\+ ?(c|gd|km)|(?<![a-z])(c ?\+|post(?!.?op|erior)|(gd|gado?|km|ce)(?![a-z])|contrast)", re.I)
_NO_CONTRAST = re.compile(r"(?<![a-z])(pre(?!.?op)|non?|without|w/?o|ohne|sans)[ _-]?(c|gd|gad|km|ce|contrast)", re.I)


def after_contrast(t1: Series) -> bool:
    """Return whether the header or the description says that a contrast agent was given."""
    description = t1.first.series_description
    return t1.protocol.contrast_agent or bool(_CONTRAST.search(description) and not _NO_CONTRAST.search(description))


def is_uncorrected(t1: Series) -> bool:
    """Return whether a series is recorded as having no gradient-distortion correction. Only Siemens records this."""
    types = set(t1.protocol.image_type)
    return "ND" in types and not types & {"DIS2D", "DIS3D"}


def spans_head(t1: Series) -> bool:
    """Return whether a series has no flaw, and is more than a slab through part of the head."""
    return not t1.flaw and bool(min(t1.stack.grid.spacing_mm * t1.stack.grid.shape) >= _WHOLE_HEAD_MM)


def could_have_won(flawed: dict[str, Any], best: dict[str, Any]) -> bool:
    """Return whether a flawed T1 would outrank the chosen one, by the merits that do not need a complete series."""
    known = [lack for lack in best if lack not in (_FLAWED, _SLAB, _COARSER)]
    return [flawed[lack] for lack in known] > [best[lack] for lack in known]


def t1_merits(t1: Series, kind: SeriesKind, diffusion: Series | None) -> dict[str, Any]:
    """Return the criteria by which T1s are ranked, the most important first.

    The higher value wins. Each key says what is wrong with the series that loses by it.
    """
    grid = None if t1.flaw else t1.stack.grid
    return {
        _FLAWED: grid is not None,
        _SLAB: spans_head(t1),
        "is from another study than the diffusion": diffusion is None
        or t1.first.study_uid == diffusion.first.study_uid,
        "was taken after contrast": not after_contrast(t1),
        "has no inversion preparation": kind is SeriesKind.PREPARED_T1,
        "has no gradient-distortion correction": not is_uncorrected(t1),
        "is lossily compressed": not t1.lossy,
        "is marked as derived": not is_marked_derived(t1),
        _COARSER: -round(grid.voxel_mm3, 1) if grid else 0,
        "is distortion-corrected only within slices": "DIS3D" in t1.protocol.image_type,
        "is not intensity-normalised": "NORM" in t1.protocol.image_type,
        "is earlier": t1.recency,
    }


def count_directions(series: Series) -> int:
    """Return the number of gradient directions, summed over shells and without repeats.

    For a series with a flaw, it is the number that the series was meant to have.
    """
    weightings = series.weightings if series.flaw else series.stack.weightings
    seen = len({(round(w.bvalue or 0, -2), w.gradient) for w in weightings if has_direction(w)})
    return max(seen, series.declared.volumes - 1, series.declared.gradient_numbers) if series.flaw else seen


def count_axes(series: Series) -> int:
    """Return the number of distinct gradient axes in a series."""
    return gradient_table.count_axes(np.array([w.gradient for w in series.weightings if has_direction(w)]))


def has_enough_directions(series: Series) -> bool:
    """Return whether a series has, or was meant to have, enough directions for a tensor fit."""
    return (count_directions(series) if series.flaw else count_axes(series)) >= gradient_table.MIN_DIRECTIONS


def has_b0(series: Series) -> bool:
    """Return whether the headers show a volume that is likely to be a b0."""
    return any(weighting.component == MAGNITUDE and is_likely_b0(weighting, series) for weighting in series.weightings)


def is_likely_b0(weighting: Weighting, series: Series) -> bool:
    """Return whether a volume is likely to be a b0.

    Before release 29.1, GE gives a custom table's b0 rows the full b-value. Only the pixels can confirm one.
    """
    return not is_weighted(weighting) or (is_trace(weighting) and series.protocol.vendor == "GE")


def is_complete_diffusion(series: Series) -> bool:
    """Return whether a series is usable by itself: it has no flaw, a b0 and enough directions."""
    return not series.flaw and has_b0(series) and has_enough_directions(series)


def is_one_xa_volume(series: Series) -> bool:
    """Return whether a series is a single volume that Siemens XA exported as classic images."""
    is_classic_xa = "XA" in series.protocol.software and series.first.sop_class_uid == MR_CLASSES[0]
    return is_classic_xa and series.volumes_seen == 1


def is_early_xa_export(parts: list[Series]) -> bool:
    """Return whether these series come from an early release of Siemens XA.

    Those export each volume as a classic series of its own, with unreliable gradients.
    """
    return sum(map(is_one_xa_volume, parts)) > 2


def diffusion_merits(series: Series) -> tuple:
    """Return a key by which diffusion series are ranked. The highest is the main series."""
    return (
        has_enough_directions(series),
        has_b0(series) or series.flaw is not None,
        not is_marked_derived(series),
        count_directions(series),
        series.flaw is None,
        not series.lossy,
        not is_uncorrected(series),
        # Prefer the last of several repeats, and the first of one acquisition's reconstructions, because the scanner
        # has processed the others.
        (series.first.study_date, series.first.acquired, -(series.number or 0) if series.first.acquired else 0),
        series.recency,
    )


def is_superseded(series: Series, others: list[Series]) -> bool:
    """Return whether a series has a flaw, and another is complete and as long as this one was meant to be."""
    planned = max(series.volumes_seen, series.declared.volumes, series.declared.gradient_numbers)
    return series.flaw is not None and any(
        not other.flaw and len(other.stack.volumes) >= planned and has_enough_directions(other) for other in others
    )


def acquisition_of(series: Series) -> object:
    """Return a key that is equal for two complete series if they are copies or reconstructions of one acquisition."""
    if not series.first.acquired:
        return series.uid
    table = tuple((weighting.bvalue, weighting.gradient) for weighting in series.stack.weightings)
    return series.first.acquired, series.protocol.phase_axis, series.protocol.phase_sign, table


def is_reversed(series: Series, main: Series) -> bool | None:
    """Return whether a series' phase encoding is opposite to that of the main series.

    Returns None if the headers do not say, or if the two run along different axes.
    """
    one, other = _phase_direction(series), _phase_direction(main)
    if one is None or other is None or abs(one @ other) < np.cos(np.pi / 4):
        return None
    has_both_polarities = {header.protocol.phase_sign for header in series.headers} >= {1, -1}
    return has_both_polarities or bool(one @ other < 0)


def _phase_direction(series: Series) -> np.ndarray | None:
    axis, sign = series.protocol.phase_axis, series.protocol.phase_sign
    if axis is None or sign is None:
        return None
    return sign * np.array(series.slices[0].frame.plane.orientation[3 * axis : 3 * axis + 3])


def volumes_of(series: Series, component: str) -> list[Volume]:
    """Return the volumes of one component, the shortest echo first."""
    volumes = [volume for volume in series.stack.volumes if volume[0].frame.weighting.component == component]
    return sorted(volumes, key=lambda volume: volume[0].frame.weighting.echo_ms or 0)
