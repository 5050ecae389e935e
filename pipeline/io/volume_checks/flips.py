"""Finds volumes that are stored flipped, as GE's epi_pepolar stores those with reversed phase encoding."""

from dataclasses import replace

import numpy as np

from pipeline.core.scans import DiffusionScan
from pipeline.findings import Finding, note, review
from pipeline.image import Image
from pipeline.io.volume_checks.thumbnails import (
    correlations,
    describe_volumes,
    mean_pattern,
    patterns_of,
    thumbnails_of,
    with_volumes,
)

# On real heads, upright thumbnails correlate by 0.92 or more, and by at most 0.90 after an anterior-posterior flip.
_MIN_CORRELATION = 0.8
# A flip is clear when it gains this much correlation and leaves at most this fraction of the misfit. The second pair
# is for a head that is nearly symmetric about the axis.
_CLEAR_GAINS = ((0.02, 0.6), (0.008, 0.25))
_LEFT_RIGHT = 0
_AXIS_NAMES = ("left to right", "anterior to posterior", "superior to inferior")
_ADVICE = "Check the series, or send it straight from the scanner."


def check_flips(scan: DiffusionScan, main: DiffusionScan | None) -> tuple[list[DiffusionScan], list[Finding]]:
    """Return the upright volumes and, as a second scan, the flipped b0 volumes flipped back, with findings.

    `main` is the main series if `scan` is an extra one. An extra series is left out if its upright side is uncertain.
    """
    thumbnails = thumbnails_of(scan.image)
    patterns = patterns_of(thumbnails.data)
    anatomical_axes = np.abs(scan.image.affine[:3, :3]).argmax(axis=0)
    main_b0 = _b0_pattern_on(main, thumbnails) if main else None
    findings = []
    # Left to right comes last, once a flip that can be corrected is ruled out.
    for axis in np.argsort(anatomical_axes == _LEFT_RIGHT, kind="stable").tolist():
        flipped, how = _flipped_among(patterns, scan.is_b0, axis), _AXIS_NAMES[anatomical_axes[axis]]
        if anatomical_axes[axis] == _LEFT_RIGHT:
            # A head is so nearly symmetric that motion or distortion can pass for this flip, so nothing is changed.
            if flipped.any():
                message = (
                    f"In {scan.name}, the head seems flipped {how} in {describe_volumes(flipped)}, or has moved far."
                )
                findings.append(review("flipped_volumes", f"{message} {_ADVICE}"))
        elif main is None and flipped.any():
            return _correct_flips(scan, flipped, axis, how, is_main=True)
        elif main is not None:
            upright, turned = _against_main(patterns[..., ~flipped & scan.is_b0], main_b0, axis)
            if turned or (upright and flipped.any()):
                return _correct_flips(scan, flipped ^ turned, axis, how, is_main=False)
            if flipped.any():
                message = (
                    f"The result does not use {scan.name}: some of its volumes are flipped {how} against the "
                    f"others, and the images do not show which are upright. {_ADVICE}"
                )
                return [], [review("flipped_volumes", message)]
    return [scan], findings


def _is_clearly_better(correlation: np.ndarray, rival: np.ndarray) -> np.ndarray:
    clear = [(correlation - rival >= gain) & (1 - correlation <= left * (1 - rival)) for gain, left in _CLEAR_GAINS]
    return (correlation >= _MIN_CORRELATION) & np.any(clear, axis=0)


def _are_mirror_images(patterns: np.ndarray, pattern: np.ndarray, axis: int) -> np.ndarray:
    return _is_clearly_better(correlations(patterns, np.flip(pattern, axis)), correlations(patterns, pattern))


def _flipped_among(patterns: np.ndarray, b0: np.ndarray, axis: int) -> np.ndarray:
    """Compare each volume with the most typical one of its contrast, and then the b0 with the weighted volumes."""
    flipped = np.zeros(len(b0), bool)
    for group in filter(np.any, (b0, ~b0)):
        members = patterns[..., group]
        typical = members[..., np.argmax(correlations(members, mean_pattern(members)).round(6))]
        # In a symmetric head, mirrored gradients give mirrored contrasts. The mean over many gradients has no side.
        upright = mean_pattern(members[..., ~_are_mirror_images(members, typical, axis)])
        flipped[group] = _are_mirror_images(members, upright, axis)
    if b0.any() and not b0.all():
        b0_mean, weighted_mean = (mean_pattern(patterns[..., group & ~flipped]) for group in (b0, ~b0))
        flipped[b0] ^= _are_mirror_images(b0_mean[..., None], weighted_mean, axis)
    return flipped


def _b0_pattern_on(main: DiffusionScan, thumbnails: Image) -> np.ndarray | None:
    if not main.is_b0.any():
        return None
    first = main.image.with_data(main.image.data[..., int(np.argmax(main.is_b0)), None])
    return patterns_of(thumbnails_of(first).sample(thumbnails.grid.points(), outside=None))[..., 0]


def _against_main(b0s: np.ndarray, main_b0: np.ndarray | None, axis: int) -> tuple[bool, bool]:
    """Return whether these b0 volumes are clearly upright, and whether they are clearly flipped."""
    if main_b0 is None or not b0s.size:
        return False, False
    mean = mean_pattern(b0s)
    as_stored, turned = np.sum(mean * main_b0), np.sum(np.flip(mean, axis) * main_b0)
    return bool(_is_clearly_better(as_stored, turned)), bool(_is_clearly_better(turned, as_stored))


def _flip_back(scan: DiffusionScan, chosen: np.ndarray, axis: int) -> DiffusionScan:
    """Flip the chosen volumes back, and drop their polarity: a scanner that flips one has usually reversed it."""
    part = with_volumes(scan, chosen)
    name = scan.name if chosen.all() else f"the flipped b0 of {scan.name}"
    return replace(part, image=part.image.with_data(np.flip(part.image.data, axis)), phase_sign=None, name=name)


def _correct_flips(
    scan: DiffusionScan, flipped: np.ndarray, axis: int, how: str, is_main: bool
) -> tuple[list[DiffusionScan], list[Finding]]:
    b0, weighted = flipped & scan.is_b0, flipped & ~scan.is_b0
    message = f"In {scan.name}, the head is flipped {how} in {describe_volumes(flipped)}."
    if b0.any():
        message += " Flipped b0 images were flipped back."
    if weighted.any():
        message += " Flipped weighted images are left out, since their gradient's sign is unknown."
    is_uncertain = is_main or weighted.any()
    finding = review("flipped_volumes", f"{message} {_ADVICE}") if is_uncertain else note("flipped_volumes", message)
    if is_main and not (scan.is_b0 & ~flipped).any():
        data = np.where(b0, np.flip(scan.image.data, axis), scan.image.data)
        return [with_volumes(replace(scan, image=scan.image.with_data(data)), ~weighted)], [finding]
    upright = [] if flipped.all() else [with_volumes(scan, ~flipped)]
    return upright + ([_flip_back(scan, b0, axis)] if b0.any() else []), [finding]
