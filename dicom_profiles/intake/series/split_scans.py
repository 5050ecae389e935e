"""Joins the series of one scan that a scanner or an archive has split, by b-value, by volume or by slice."""

from collections.abc import Callable, Sequence

import numpy as np

from dicom_profiles.intake.parsing.header import Vector
from dicom_profiles.intake.series.instances import JoinedSeries, Series, has_direction, is_weighted
from pipeline.io.nifti import COSINE_TOLERANCE

# Within a scan, one volume follows another after a repetition time. A new scan first needs its preparation.
_MAX_PAUSE_REPETITIONS = 1.5


def join_split_scans(candidates: Sequence[Series], is_whole: Callable[[Series], bool]) -> list[Series]:
    """Return the candidates, with one `JoinedSeries` in place of those that continue each other.

    A series that `is_whole` by itself takes in only what cannot stand alone, and only if it stays whole.
    """
    waiting = sorted(candidates, key=lambda series: (-_count_directions(series), -len(series.slices)))
    scans = []
    while waiting:
        parts = [waiting.pop(0)]
        while more := [other for other in waiting if _continues(other, parts, is_whole)]:
            # A copy of a part would continue the scan too, so each is held against those before it.
            for other in more:
                if not any(_overlap(other, part) for part in parts):
                    parts.append(other)
                    waiting.remove(other)
        scan = JoinedSeries(parts) if len(parts) > 1 else parts[0]
        if scan.flaw and is_whole(parts[0]):
            scan, waiting = parts[0], parts[1:] + waiting
        scans.append(scan)
    return scans


def with_b0_of_another_scan(main: Series, b0_series: Sequence[Series]) -> JoinedSeries | None:
    """Join the nearest b0 series to a scan without any, if the headers prove that both are distorted alike."""
    alike = [other for other in b0_series if main.protocol.phase_sign and other.protocol.phase_sign and not other.flaw]
    nearest_first = sorted(alike, key=lambda other: abs((other.number or 0) - (main.number or 0)))
    joined = (JoinedSeries([*main.parts, *other.parts]) for other in nearest_first if _same_settings(other, main))
    return next((scan for scan in joined if not scan.flaw), None)


def _count_directions(series: Series) -> int:
    return sum(map(has_direction, series.weightings))


def _positions(series: Series) -> set[Vector]:
    return {part.frame.position for part in series.slices}


def _continues(other: Series, parts: list[Series], is_whole: Callable[[Series], bool]) -> bool:
    if not _same_settings(other, parts[0]):
        return False
    # The pipeline merges these from their images, which also show a difference in gain.
    stands_alone = is_whole(other) or not (other.flaw or any(map(is_weighted, other.weightings)))
    if stands_alone and is_whole(parts[0]) and not _positions(other).isdisjoint(_positions(parts[0])):
        return False
    return any(_same_acquisition(other, part) for part in parts) and not any(_overlap(other, part) for part in parts)


def _same_settings(one: Series, other: Series) -> bool:
    def settings(series: Series) -> tuple:
        first, protocol = series.first, series.protocol
        polarities = {(header.protocol.phase_sign, header.protocol.stored_flipped) for header in series.headers}
        identity = (first.study_uid, first.frame_of_reference_uid, protocol.vendor, set(protocol.image_type))
        return identity, series.echoes_ms, protocol.inversion_ms, protocol.phase_axis, polarities

    if not one.slices or not other.slices or settings(one) != settings(other):
        return False
    planes = (series.slices[0].frame.plane for series in (one, other))
    ours, theirs = ((*plane[:2], *plane.orientation, *plane.spacing_mm) for plane in planes)
    same_readout = np.isclose(one.protocol.readout_s or 0, other.protocol.readout_s or 0, rtol=0.05, atol=0)
    same_grid = bool(one.flaw or other.flaw) or one.stack.shares_grid_with(other.stack) or _same_weightings(one, other)
    return bool(same_readout and same_grid and np.allclose(ours, theirs, atol=COSINE_TOLERANCE))


def _same_weightings(one: Series, other: Series) -> bool:
    """Return whether both have the same weightings, as the parts of a scan that is split by slice do.

    Where no count is declared, each such part looks complete.
    """
    return one.weightings == other.weightings


def _same_acquisition(one: Series, other: Series) -> bool:
    """Return whether the times and instance numbers show two series to be one acquisition.

    Where no polarity is recorded, this is all that tells a scan's own b0 from a reversed one.
    """
    pause_s = one.seconds_from(other)
    if pause_s is not None and pause_s > _MAX_PAUSE_REPETITIONS * (one.protocol.repetition_ms or 0) / 1000:
        return False
    ours, theirs = ({header.instance_number for header in series.headers} for series in (one, other))
    acquired = {header.acquired for header in one.headers} & {header.acquired for header in other.headers} - {""}
    return ours.isdisjoint(theirs) or bool(acquired) or bool(pause_s)


def _overlap(one: Series, other: Series) -> bool:
    """Return whether both hold the same image, as a copy or a second reconstruction does."""
    return not _images(one).isdisjoint(_images(other))


def _images(series: Series) -> set[tuple]:
    # A diffusion scan may have several b0 volumes, which only their place in it tells apart.
    may_repeat = series.protocol.dimensions != "3D"
    return {
        (frame.position, frame.weighting, may_repeat and not is_weighted(frame.weighting) and frame.order)
        for header in series.headers
        for frame in header.frames
    }
