"""Cuts a tract out of the tracks that pass through it, and says where and why it stops."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from pipeline.core.streamlines import Streamlines
from pipeline.cranial_nerves.profiles import Samples, means_of, profiles_of
from pipeline.cranial_nerves.recipe import Pathway, SegmentSettings
from pipeline.cranial_nerves.support import bridge_gaps, is_supported, why_unsupported
from pipeline.cranial_nerves.track import SAMPLE_SPACING_MM, Track
from pipeline.findings import Finding, note, review
from pipeline.image import Grid, Image, grid_around
from pipeline.masks.density import density
from pipeline.masks.threshold import mask_on
from pipeline.preparation import Preparation
from pipeline.result import Measure, Tract
from pipeline.side import Side
from pipeline.tracking.field import FibreField

DENSITY_VOXEL_MM = 1.0
# Bridged gaps may make up the rest of a tract segment.
MIN_SUPPORTED_FRACTION = 0.5
# Streamlines end anywhere in an inclusion ROI, so a tract may fall short by that ROI's size and still be complete.
WHOLE_WITHIN_MM = 7.0
# The cause of a stop is sought over this distance beyond it.
BEYOND_MM = 8.0


@dataclass(frozen=True, eq=False)
class TractSegment:
    """The part of one track that belongs to a tract.

    `wanted` marks the along-tract samples that the recipe assigns to the tract, and `shown` those that are delivered.
    """

    track: Track
    field: FibreField
    wanted: np.ndarray
    shown: np.ndarray

    def streamlines(self) -> Streamlines:
        """Return each streamline from its first shown point to its last."""
        lines, marked = self.track.streamlines, self.shown[self.track.sample_of]
        parts = []
        for start, end in pairwise(lines.offsets):
            inside = start + np.flatnonzero(marked[start:end])
            if len(inside) > 1:
                parts.append(lines.points[inside[0] : inside[-1] + 2 - (inside[-1] + 1 == end)])
        return Streamlines.of(parts)

    def samples(self) -> Samples:
        """Return the shown points of the streamlines, with their positions along the profile."""
        marked = self.shown[self.track.sample_of]
        positions = self.track.centre_line.positions[self.track.sample_of[marked]]
        return Samples(self.field, self.track.streamlines.points[marked], positions)

    def missing_mm(self) -> tuple[float, float]:
        """Return the length that is wanted but not shown, at the start and at the end."""
        wanted, shown = np.flatnonzero(self.wanted), np.flatnonzero(self.shown)
        return float(shown[0] - wanted[0]) * SAMPLE_SPACING_MM, float(wanted[-1] - shown[-1]) * SAMPLE_SPACING_MM


def extract_segment(
    preparation: Preparation, pathway: Pathway, settings: SegmentSettings, track: Track, field: FibreField
) -> TractSegment:
    """Return the segment of a track that the data support, which may be empty.

    It is the longest supported run of samples. In a pathway with a junction it is the run nearest to the junction,
    since one beyond a signal void may be a muscle.
    """
    wanted = track.centre_line.within(pathway.span_of(settings))
    marks = is_supported(preparation, track, pathway.support)
    labels, count = ndimage.label(bridge_gaps(marks, pathway.support.gap_mm) & wanted)
    runs = [labels == label for label in range(1, count + 1)]
    runs = [
        r
        for r in runs
        if r.sum() * SAMPLE_SPACING_MM >= settings.least_mm and marks[r].mean() >= MIN_SUPPORTED_FRACTION
    ]
    if pathway.junction:
        away = np.abs(track.centre_line.positions - pathway.junction.point)
        runs.sort(key=lambda run: away[run].min())
    else:
        runs.sort(key=lambda run: -run.sum())
    return TractSegment(track, field, wanted, runs[0] if runs else np.zeros_like(wanted))


def build_tract(
    name: str,
    side: Side | None,
    segments: Sequence[TractSegment],
    pathway: Pathway,
    t1: Grid,
    threshold: float | None = None,
) -> Tract | None:
    """Return the tract that the segments make, with its mask and measures, or None if nothing is shown.

    A `threshold` ends the mask at that fraction of the greatest streamline density, in place of the recipe's rule.
    """
    shown = [segment for segment in segments if segment.shown.any()]
    if not shown:
        return None
    parts = [segment.streamlines() for segment in shown]
    streamlines = Streamlines.joined(parts)
    grid = grid_around(streamlines.points, DENSITY_VOXEL_MM, pad_mm=2)
    counts = density(streamlines, grid)
    relative = counts.with_data(counts.data / counts.data.max())
    # Against the fullest track and not against all, so that one which goes further than another is not thinned.
    fractions = counts.data / max(map(len, parts))
    mask = mask_on(t1, Image(relative.data / threshold if threshold else fractions / pathway.threshold, grid.affine))
    if not mask.data.any():
        return None
    samples = [segment.samples() for segment in shown]
    length_mm = max(np.linalg.norm(np.diff(s.track.centre[s.shown], axis=0), axis=1).sum() for s in shown)
    measures = (Measure("length_mm", "Length that is shown", round(float(length_mm), 1), "mm"), *means_of(samples))
    return Tract(name, side, mask, streamlines, measures, profiles_of(samples, pathway.profile), density=relative)


def absence_finding(
    preparation: Preparation, name: str, side: Side | None, segments: Sequence[TractSegment]
) -> Finding:
    """Return the finding that says why a tract is not shown."""
    best = max(segments, key=lambda segment: np.count_nonzero(segment.track.reached & segment.wanted))
    cause = why_unsupported(preparation, best.track.centre_line, best.wanted)
    message = (
        f"The {_in_words(name, side)} is not shown, because {cause}. That does not mean that it is absent. "
        "If a lesion has moved it, redraw its ROIs and run again."
    )
    return review(f"{name}_not_found", message)


def stop_findings(
    preparation: Preparation, tract: Tract, settings: SegmentSettings, segments: Sequence[TractSegment]
) -> list[Finding]:
    """Return a finding for each end at which the tract stops short of its landmark."""
    findings = []
    for end, landmark in enumerate(settings.ends):
        best = min((s for s in segments if s.shown.any()), key=lambda segment: segment.missing_mm()[end])
        if (missing_mm := best.missing_mm()[end]) <= WHOLE_WITHIN_MM:
            continue
        past = (np.arange(len(best.shown)) - np.flatnonzero(best.shown)[-end]) * (
            SAMPLE_SPACING_MM if end else -SAMPLE_SPACING_MM
        )
        cause = why_unsupported(preparation, best.track.centre_line, (past > 0) & (past <= BEYOND_MM))
        message = (
            f"The {_in_words(tract.structure, tract.side)} as shown stops about {missing_mm:.0f} mm short of "
            f"{landmark}, where {cause}. Expect it to go on beyond what is shown."
        )
        findings.append((note if settings.often_short else review)(f"{tract.structure}_incomplete", message))
    return findings


def _in_words(name: str, side: Side | None) -> str:
    return f"{side or ''} {name.replace('_', ' ')}".strip()
