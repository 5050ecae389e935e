"""Tells the cortex that sees the upper visual field from that which sees the lower, by a turning wedge.

The delay of the response differs between people, and would turn every angle. It is measured here from the fact that
each hemisphere sees the opposite hemifield. The lower field lies dorsal, which tells which way the wedge turned.
"""

import numpy as np

from pipeline.findings import Finding, note, review

# Angles that fill a hemifield evenly have a mean resultant length of 0.64.
MIN_RESULTANT = 0.25
# Of the angles' correlation with height. The calcarine's folds keep it well below 1.
MIN_CORRELATION = 0.25
# A response that comes 4 s late turns a 24 s wedge by this much.
MAX_DELAY_DEGREES = 60
UP = 1j
INFERRED = note(
    "wedge_inferred",
    "The events give no angles, so the wedge's start and direction were taken from the response: each hemisphere "
    "sees the opposite hemifield, and dorsal cortex the lower field.",
)
CONTRADICTED = review(
    "wedge_angles",
    "The response does not fit the angles in the events, so dorsal and ventral V1 were told apart by the response "
    "alone. Check the onsets, and that angles run anticlockwise from the patient's right.",
)
NO_RETINOTOPY = review(
    "no_retinotopy",
    "The response to the wedge shows no order along the calcarine, so dorsal and ventral V1 are not given. Check the "
    "events, and that the patient kept fixation.",
)


def upper_meridian(
    preferred: np.ndarray, mni: np.ndarray, angles_are_known: bool
) -> tuple[complex | None, list[Finding]]:
    """Return the value of `preferred` that means straight up, as a unit complex number, and the findings.

    `preferred` and `mni` belong to the responding voxels around the calcarine. The value is None if neither they nor
    the events tell it.
    """
    angles = np.exp(1j * np.angle(preferred))
    rightward, ventral = _rightward(angles, mni[:, 0] < 0), _ventral(angles, mni)
    if rightward and ventral:
        up = rightward * (UP if _is_within(rightward * UP, ventral, 90) else -UP)
    elif ventral:
        up = UP if angles_are_known and _is_within(UP, ventral, MAX_DELAY_DEGREES) else ventral
    elif rightward and angles_are_known and _is_within(rightward, 1, MAX_DELAY_DEGREES):
        up = rightward * UP
    else:
        return None, [NO_RETINOTOPY]
    if not angles_are_known:
        return up, [INFERRED]
    fits = _is_within(up, UP, MAX_DELAY_DEGREES) and _is_within(rightward or 1, 1, MAX_DELAY_DEGREES)
    return up, [] if fits else [CONTRADICTED]


def _is_within(one: complex, other: complex, degrees: float) -> bool:
    return bool(abs(np.angle(one / other, deg=True)) <= degrees)


def _rightward(angles: np.ndarray, is_left: np.ndarray) -> complex | None:
    """Return the right horizontal meridian. A surplus of upper or lower field cancels between the two hemispheres."""
    if is_left.all() or not is_left.any():
        return None
    mean = complex(angles[is_left].mean() - angles[~is_left].mean()) / 2
    return mean / abs(mean) if abs(mean) >= MIN_RESULTANT else None


def _ventral(angles: np.ndarray, mni: np.ndarray) -> complex | None:
    """Return the angle that grows more common downwards, once each hemisphere's mean and slope are allowed for."""
    sides = np.column_stack([mni[:, 0] < 0, mni[:, 0] >= 0])
    trends = np.hstack([sides, sides * mni[:, 1:2]])
    height, angles = (values - trends @ np.linalg.lstsq(trends, values)[0] for values in (mni[:, 2], angles))
    correlation = complex(-height @ angles) / max(float(np.linalg.norm(height) * np.linalg.norm(angles)), 1e-6)
    return correlation / abs(correlation) if abs(correlation) >= MIN_CORRELATION else None
