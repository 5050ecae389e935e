"""Decides whether each extra diffusion series is merged, used as the reverse phase-encoding series, or left out.

Headers can rule a use out, but only the images can confirm it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.core.scans import SHELL_TOLERANCE
from pipeline.findings import Finding, note, review
from pipeline.image import Image
from pipeline.io.volume_checks.thumbnails import describe_volumes
from pipeline.preprocessing.already_preprocessed import MAX_MOVE_TO_MERGE_MM
from pipeline.preprocessing.checks.quality import MIN_B_VALUE
from pipeline.preprocessing.series import DiffusionSeries
from pipeline.preprocessing.susceptibility.mixed_polarity import OPPOSITE_SHIFT_MM, b0s_as_series, opposite_b0s
from pipeline.preprocessing.susceptibility.reverse_phase import Pairing, estimate_from_pair

# Two images of one head, once unwarped, correlate better than this.
MIN_CORRELATION = 0.8
# The standard deviation of the shift between two series. Real distortion gives 1 mm or more, and noise about 0.1 mm.
SAME_DISTORTION_MM = 0.3
# Means over different directions give a false shift: up to 0.53 mm on three real heads, whose reverse series gave
# over 1 mm.
FALSE_SHIFT_MM = 0.4
# After a larger move the head's own field has changed, and motion correction may not converge.
MAX_RAW_MOVE_TO_MERGE_MM = 8.0
SAME_ECHO_S = 0.001
SAME_READOUT_FRACTION = 0.05
SAME_AXIS_COSINE = np.cos(np.radians(10))


@dataclass
class ExtraSeries:
    """The uses that were found for the extra series, and the findings on them."""

    reverse: DiffusionSeries | None = None
    # Each comes with the gain that matches its signal to the main series.
    merged: list[tuple[DiffusionSeries, float]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    polarity_is_wrong: bool = False  # the images contradict the headers of the main or the reverse series
    reverse_looks_alike: bool = False  # recorded as reversed, but distorted just as the main series is


def classify_extra_series(
    main: DiffusionSeries, companions: Sequence[DiffusionSeries], brain: Image, preprocessed: bool = False
) -> ExtraSeries:
    """Compare each extra series with the main one, and return which are merged and which is the reverse series.

    Every series that is left out gets a finding with the reason.
    """
    extra = ExtraSeries()
    if not preprocessed:
        extra.findings += _mixed_polarity_findings(main, brain)
        companions = [part for other in companions for part in _split_by_polarity(other, brain, extra)]
    # The nearest echo time first: of several reversed series, that one is the best match.
    for other in sorted(companions, key=lambda other: (_echo_gap_s(main, other), other.scan.name)):
        if reason := _assign(main, other, brain, extra, preprocessed):
            extra.findings.append(note("series_unused", f"The series {other.scan.name} was not used: {reason}."))
    return extra


def readout_ratio(main: DiffusionSeries, other: DiffusionSeries) -> float:
    """Return the size of the other series' distortion over the main one's, or 1 if a readout time is unknown."""
    return other.mm_per_hz / main.mm_per_hz if main.mm_per_hz and other.mm_per_hz else 1.0


def _mixed_polarity_findings(main: DiffusionSeries, brain: Image) -> list[Finding]:
    opposite = opposite_b0s(main, brain)
    if not opposite.any():
        return []
    message = (
        f"In {main.scan.name}, the distortion in {describe_volumes(opposite)} is opposite to that of the first b0, "
        "so it holds both polarities of phase encoding, and they were mixed. Give each polarity as a series of its own."
    )
    return [review("polarity_mismatch", message)]


def _split_by_polarity(other: DiffusionSeries, brain: Image, extra: ExtraSeries) -> list[DiffusionSeries]:
    opposite, name = opposite_b0s(other, brain), other.scan.name
    if not opposite.any():
        return [other]
    message = f"In {name}, the distortion in {describe_volumes(opposite)} is opposite to that of the first b0."
    extra.findings.append(note("polarity_mismatch", f"{message} Only its b0 volumes are used, split by polarity."))
    halves = (other.scan.is_b0 & ~opposite, opposite)
    return [b0s_as_series(other, half, f"{name}, polarity {number}") for number, half in enumerate(halves, 1)]


def _assign(
    main: DiffusionSeries, other: DiffusionSeries, brain: Image, extra: ExtraSeries, preprocessed: bool
) -> str | None:
    """Record the use of the series in `extra` and return None, or return the reason why it has no use."""
    has_b0 = other.scan.is_b0.any()
    if not has_b0 and other.scan.bvals.max() < MIN_B_VALUE:
        return "it has no b0 volume by which to compare it with the main series"
    if abs(main.phase_direction @ other.phase_direction) < SAME_AXIS_COSINE:
        return "its phase encoding runs along another axis"
    pairing = _pairing_of_b0s(main, other, brain) if has_b0 else _pairing_of_shells(main, other, brain)
    if not pairing.correlation >= MIN_CORRELATION:
        return "its images do not match those of the main series"
    if not _is_reversed(main, other, pairing):
        if preprocessed and pairing.moved_mm > MAX_MOVE_TO_MERGE_MM:
            return "it was not aligned with the main series when they were preprocessed"
        if reason := _reason_not_to_merge(main, other, pairing):
            return reason
        extra.merged.append((other, pairing.gain))
        if not has_b0 and pairing.gain == 1.0:
            message = f"The series {other.scan.name} has no b0, so it was merged assuming that its gain is the same."
            extra.findings.append(note("series_joined", message))
    elif preprocessed:
        return "its phase encoding is reversed, and the main series is already preprocessed"
    elif not has_b0:
        return "it is not distorted as the main series is, and has no b0 volume to measure that by"
    elif extra.reverse and not (extra.reverse_looks_alike and pairing.shift_mm > SAME_DISTORTION_MM):
        return "another series with reversed phase encoding was used"
    else:
        _use_as_reverse(main, other, pairing, extra)
    return None


def _pairing_of_b0s(main: DiffusionSeries, other: DiffusionSeries, brain: Image) -> Pairing:
    first, second = (series.volume(int(np.argmax(series.scan.is_b0))) for series in (main, other))
    return estimate_from_pair(first, second, brain, main.phase_axis, readout_ratio(main, other), levels=2)


def _pairing_of_shells(main: DiffusionSeries, other: DiffusionSeries, brain: Image) -> Pairing:
    """Compare a series that has no b0 by its lowest shell. Only the same shell in both can show a gain."""
    theirs = other.scan.bvals[other.scan.bvals >= MIN_B_VALUE].min()
    weighted = main.scan.bvals[main.scan.bvals >= MIN_B_VALUE]
    ours = weighted[np.argmin(np.abs(weighted - theirs))]
    first, second = (s.mean(np.abs(s.scan.bvals - b) <= SHELL_TOLERANCE) for s, b in ((main, ours), (other, theirs)))
    pairing = estimate_from_pair(first, second, brain, main.phase_axis, readout_ratio(main, other), levels=2)
    gain = pairing.gain if abs(ours - theirs) <= SHELL_TOLERANCE else 1.0
    return replace(pairing, gain=gain, shift_mm=max(pairing.shift_mm - FALSE_SHIFT_MM, 0.0))


def _use_as_reverse(main: DiffusionSeries, other: DiffusionSeries, pairing: Pairing, extra: ExtraSeries) -> None:
    if extra.reverse:
        message = f"The series {extra.reverse.scan.name} was not used: it is distorted just as the main series is."
        extra.findings.append(note("series_unused", message))
    extra.reverse, extra.reverse_looks_alike = other, pairing.shift_mm <= SAME_DISTORTION_MM
    if main.phase_sign and main.phase_sign == other.phase_sign:
        extra.polarity_is_wrong = True
        message = (
            f"The headers give {main.scan.name} and {other.scan.name} one phase-encoding polarity, but their images "
            "are distorted in opposite ways, so the latter served as the reverse series. Check the b0 under the T1's "
            "outline."
        )
        extra.findings.append(review("polarity_mismatch", message))


def _is_reversed(main: DiffusionSeries, other: DiffusionSeries, pairing: Pairing) -> bool:
    both_recorded = main.phase_sign and other.phase_sign
    if both_recorded and main.phase_sign != other.phase_sign:
        return True
    # A shorter readout the same way looks just like a reversal. It takes more to overrule the headers.
    enough_mm = OPPOSITE_SHIFT_MM if both_recorded else SAME_DISTORTION_MM
    return pairing.shift_mm > enough_mm and abs(readout_ratio(main, other) - 1) < SAME_READOUT_FRACTION


def _reason_not_to_merge(main: DiffusionSeries, other: DiffusionSeries, pairing: Pairing) -> str | None:
    if pairing.shift_mm > SAME_DISTORTION_MM:
        return "its distortion differs from that of the main series, but it is not known to be its reverse"
    if _echo_gap_s(main, other) > SAME_ECHO_S:
        return "its echo time differs from that of the main series"
    if main.grid.shape != other.grid.shape or not np.allclose(main.grid.affine, other.grid.affine, atol=0.01):
        return "its slice geometry differs from that of the main series"
    if pairing.moved_mm > MAX_RAW_MOVE_TO_MERGE_MM:
        return f"the head moved by {pairing.moved_mm:.0f} mm between it and the main series"
    if np.array_equal(main.volume(0).data, other.volume(0).data):
        return "it is a copy of the main series"
    return None


def _echo_gap_s(main: DiffusionSeries, other: DiffusionSeries) -> float:
    ours, theirs = main.scan.echo_time_s, other.scan.echo_time_s
    return abs(ours - theirs) if ours and theirs else 0.0
