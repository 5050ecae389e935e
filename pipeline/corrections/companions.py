"""What each further diffusion series is good for. Headers can rule a use out, but only the images rule it in."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeline.corrections.reverse import Pairing, pair
from pipeline.corrections.series import Series
from pipeline.findings import Finding, note
from pipeline.image import Image

# Two images of one head, once unwarped, correlate better than this.
LEAST_CORRELATION = 0.8
# Standard deviations of the shift between two series. Heads distort by a millimetre or more; noise feigns a tenth.
SAME_DISTORTION_MM = 0.3
# Further than this, and the head's own field has changed, and motion correction may not reach.
MOST_MOVE_TO_MERGE_MM = 8.0
SAME_ECHO_S = 0.001
SAME_READOUT_SHARE = 0.05
SAME_AXIS_COSINE = np.cos(np.radians(10))


@dataclass
class Roles:
    reverse: Series | None = None
    merged: list[tuple[Series, float]] = field(default_factory=list)  # each with the gain that matches its signal
    findings: list[Finding] = field(default_factory=list)


def sort_companions(main: Series, companions: Sequence[Series], brain: Image) -> Roles:
    roles = Roles()
    # The nearest echo time first: of several reversed series, that one is the best match.
    for other in sorted(companions, key=lambda other: (_echo_gap_s(main, other), other.scan.name)):
        if reason := _assign(main, other, brain, roles):
            roles.findings.append(note("series_unused", f"The series {other.scan.name} was not used: {reason}."))
    return roles


def readout_ratio(main: Series, other: Series) -> float:
    return other.mm_per_hz / main.mm_per_hz if main.mm_per_hz and other.mm_per_hz else 1.0


def _assign(main: Series, other: Series, brain: Image, roles: Roles) -> str | None:
    """Give the series its role, or say why it has none."""
    if not other.scan.unweighted.any():
        return "it has no unweighted volume by which to compare it with the main series"
    if abs(main.phase_direction @ other.phase_direction) < SAME_AXIS_COSINE:
        return "its phase encoding runs along another axis"
    first, second = (series.volume(int(np.argmax(series.scan.unweighted))) for series in (main, other))
    pairing = pair(first, second, brain, main.phase_axis, readout_ratio(main, other), levels=2)
    if not pairing.correlation >= LEAST_CORRELATION:
        return "its images do not match those of the main series"
    if _is_reversed(main, other, pairing):
        if roles.reverse:
            return "another series with reversed phase encoding served"
        roles.reverse = other
    elif reason := _obstacle_to_merging(main, other, pairing):
        return reason
    else:
        roles.merged.append((other, pairing.gain))
    return None


def _is_reversed(main: Series, other: Series, pairing: Pairing) -> bool:
    if main.phase_sign and other.phase_sign:
        return main.phase_sign != other.phase_sign
    # Without polarities, a shorter readout the same way looks just like a reversal.
    return pairing.shift_mm > SAME_DISTORTION_MM and abs(readout_ratio(main, other) - 1) < SAME_READOUT_SHARE


def _obstacle_to_merging(main: Series, other: Series, pairing: Pairing) -> str | None:
    if pairing.shift_mm > SAME_DISTORTION_MM:
        return "it is distorted otherwise than the main series, but not known to be its reverse"
    if _echo_gap_s(main, other) > SAME_ECHO_S:
        return "its echo time differs from that of the main series"
    if main.grid.shape != other.grid.shape or not np.allclose(main.grid.affine, other.grid.affine, atol=0.01):
        return "its slices lie otherwise than those of the main series"
    if pairing.moved_mm > MOST_MOVE_TO_MERGE_MM:
        return f"the head moved by {pairing.moved_mm:.0f} mm between it and the main series"
    if np.array_equal(main.volume(0).data, other.volume(0).data):
        return "it is a copy of the main series"
    return None


def _echo_gap_s(main: Series, other: Series) -> float:
    ours, theirs = main.scan.echo_time_s, other.scan.echo_time_s
    return abs(ours - theirs) if ours and theirs else 0.0
