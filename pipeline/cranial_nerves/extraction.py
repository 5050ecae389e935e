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
from pipeline.cranial_nerves.track import STATION_MM, Track
from pipeline.findings import Finding, note, review
from pipeline.image import Grid, Image, grid_around
from pipeline.masks.density import density
from pipeline.masks.threshold import mask_on
from pipeline.preparation import Preparation
from pipeline.result import Measure, Tract
from pipeline.side import Side
from pipeline.tracking.field import FibreField

DENSITY_VOXEL_MM = 1.0
# Bridged gaps may make up the rest of a stretch.
LEAST_SUPPORTED_SHARE = 0.5
# Streamlines end anywhere in a gate, so a tract may fall short of its course by a gate's size and still be whole.
WHOLE_WITHIN_MM = 7.0
# The cause of a stop is sought over this distance beyond it.
BEYOND_MM = 8.0


@dataclass(frozen=True, eq=False)
class TractSegment:
    """The part of one track that belongs to a tract. The arrays mark its stations."""

    track: Track
    field: FibreField
    wanted: np.ndarray
    shown: np.ndarray

    def streamlines(self) -> Streamlines:
        """Each from its first shown point to its last."""
        lines, marked = self.track.streamlines, self.shown[self.track.sample_of]
        parts = []
        for start, end in pairwise(lines.offsets):
            inside = start + np.flatnonzero(marked[start:end])
            if len(inside) > 1:
                parts.append(lines.points[inside[0] : inside[-1] + 2 - (inside[-1] + 1 == end)])
        return Streamlines.of(parts)

    def samples(self) -> Samples:
        marked = self.shown[self.track.sample_of]
        positions = self.track.centre_line.positions[self.track.sample_of[marked]]
        return Samples(self.field, self.track.streamlines.points[marked], positions)

    def missing_mm(self) -> tuple[float, float]:
        """At the start and at the end."""
        wanted, shown = np.flatnonzero(self.wanted), np.flatnonzero(self.shown)
        return float(shown[0] - wanted[0]) * STATION_MM, float(wanted[-1] - shown[-1]) * STATION_MM


def extract_segment(
    preparation: Preparation, pathway: Pathway, piece: SegmentSettings, track: Track, field: FibreField
) -> TractSegment:
    """The longest supported run; or with a junction the run nearest to it, since one beyond a void may be a muscle."""
    wanted = track.centre_line.within(pathway.span_of(piece))
    marks = is_supported(preparation, track, pathway.support)
    labels, count = ndimage.label(bridge_gaps(marks, pathway.support.gap_mm) & wanted)
    runs = [labels == label for label in range(1, count + 1)]
    runs = [r for r in runs if r.sum() * STATION_MM >= piece.least_mm and marks[r].mean() >= LEAST_SUPPORTED_SHARE]
    if pathway.junction:
        away = np.abs(track.centre_line.positions - pathway.junction.point)
        runs.sort(key=lambda run: away[run].min())
    else:
        runs.sort(key=lambda run: -run.sum())
    return TractSegment(track, field, wanted, runs[0] if runs else np.zeros_like(wanted))


def build_tract(
    name: str, side: Side | None, stretches: Sequence[TractSegment], pathway: Pathway, t1: Grid
) -> Tract | None:
    shown = [segment for segment in stretches if segment.shown.any()]
    if not shown:
        return None
    parts = [segment.streamlines() for segment in shown]
    streamlines = Streamlines.joined(parts)
    grid = grid_around(streamlines.points, DENSITY_VOXEL_MM, pad_mm=2)
    # Against the fullest track and not against all, so that one which goes further than another is not thinned.
    shares = density(streamlines, grid).data / max(map(len, parts))
    mask = mask_on(t1, Image(shares / pathway.threshold, grid.affine))
    if not mask.data.any():
        return None
    samples = [segment.samples() for segment in shown]
    length_mm = max(np.linalg.norm(np.diff(s.track.centre[s.shown], axis=0), axis=1).sum() for s in shown)
    measures = (Measure("length_mm", "Length that is shown", round(float(length_mm), 1), "mm"), *means_of(samples))
    return Tract(name, side, mask, streamlines, measures, profiles_of(samples, pathway.profile))


def absence_finding(
    preparation: Preparation, name: str, side: Side | None, stretches: Sequence[TractSegment]
) -> Finding:
    best = max(stretches, key=lambda segment: np.count_nonzero(segment.track.reached & segment.wanted))
    cause = why_unsupported(preparation, best.track.centre_line, best.wanted)
    message = (
        f"The {_in_words(name, side)} is not shown, because {cause}. That does not mean that it is absent. "
        "If a lesion has moved it, redraw its regions and run again."
    )
    return review(f"{name}_not_found", message)


def stop_findings(
    preparation: Preparation, tract: Tract, piece: SegmentSettings, stretches: Sequence[TractSegment]
) -> list[Finding]:
    findings = []
    for end, landmark in enumerate(piece.ends):
        best = min((s for s in stretches if s.shown.any()), key=lambda segment: segment.missing_mm()[end])
        if (missing_mm := best.missing_mm()[end]) <= WHOLE_WITHIN_MM:
            continue
        past = (np.arange(len(best.shown)) - np.flatnonzero(best.shown)[-end]) * (STATION_MM if end else -STATION_MM)
        cause = why_unsupported(preparation, best.track.centre_line, (past > 0) & (past <= BEYOND_MM))
        message = (
            f"The {_in_words(tract.structure, tract.side)} as shown stops about {missing_mm:.0f} mm short of "
            f"{landmark}, where {cause}. Expect it to go on beyond what is shown."
        )
        findings.append((note if piece.often_short else review)(f"{tract.structure}_incomplete", message))
    return findings


def _in_words(name: str, side: Side | None) -> str:
    return f"{side or ''} {name.replace('_', ' ')}".strip()
