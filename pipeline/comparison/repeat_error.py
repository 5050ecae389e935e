"""Estimates how much a repeat scan could change a tract, from the uncertainty that each of the two results states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.measures.tip_range import FLOOR_MM
from pipeline.result_folder.reader import StoredTract

# Repeat scans of real people move the tip by more than this in a quarter of them (Reid et al. 2020).
MIN_TIP_ERROR_MM = 2.0
# A repeat samples other streamlines, and so moves a profile by up to this fraction of the spread among them.
SPREAD_FRACTION = 0.5
# A repeat's outline moves inward in some places and outward in others, so its volume takes only part of the range.
OUTLINE_FRACTION = 0.5


class FixedLimits(NamedTuple):
    """The repeat error of a kind of tract, for results that state no uncertainty."""

    volume_fraction: float
    min_dice: float
    profiles: dict[str, float]  # at one point


# For tracts that state no uncertainty: 1.5 times the largest change in simulated repeats, as in docs/compare.md.
RADIATION = FixedLimits(0.25, 0.70, {"fa": 0.09, "md_um2_ms": 0.06, "ad_um2_ms": 0.15, "rd_um2_ms": 0.08, "afd": 0.11})
THIN_TRACT = FixedLimits(0.35, 0.53, {"fa": 0.21, "md_um2_ms": 0.29, "white": 0.18, "grey": 0.19, "csf": 0.14})


class RepeatError(NamedTuple):
    """The changes in one tract that a repeat scan could explain."""

    volume_ml: float
    min_dice: float
    profiles: dict[str, Sequence[float | None]]  # at each point


def states_uncertainty(before: StoredTract, after: StoredTract) -> bool:
    """Return whether both tracts come with a probability map. Cranial nerves and older results do not."""
    return before.volume_range_ml is not None and after.volume_range_ml is not None


def tip_error_mm(before: StoredTract, after: StoredTract, change_mm: float) -> float:
    """Return the largest move of the tip, in the direction of `change_mm`, that the two ranges explain.

    Each range's floor is left out, because it stands for the pole and the method, which both results share.
    """
    towards = 1 if change_mm > 0 else 0
    parts_mm = np.array([before.tip_uncertainty_mm[towards], after.tip_uncertainty_mm[1 - towards]]) - FLOOR_MM
    return max(float(np.linalg.norm(np.maximum(parts_mm, 0))), MIN_TIP_ERROR_MM)


def repeat_error(before: StoredTract, after: StoredTract) -> RepeatError:
    """Return the limits for the volume, the overlap and the profiles."""
    if before.volume_range_ml is None or after.volume_range_ml is None:
        fixed = THIN_TRACT if before.tip is None else RADIATION
        profiles = {key: [fixed.profiles.get(key)] * len(values) for key, values in before.profiles.items()}
        return RepeatError(fixed.volume_fraction * before.volume_ml, fixed.min_dice, dict(profiles))
    sure_ml, possible_ml = np.transpose([before.volume_range_ml, after.volume_range_ml])
    return RepeatError(
        volume_ml=OUTLINE_FRACTION * float(np.linalg.norm((possible_ml - sure_ml) / 2)),
        # One scan's mask could be just its sure part, and the other's all that is possible.
        min_dice=round(float(np.min(2 * sure_ml / (sure_ml + possible_ml))), 2),
        profiles={
            key: [_profile_error(*pair) for pair in zip(spreads, after.spreads.get(key, ()), strict=False)]
            for key, spreads in before.spreads.items()
        },
    )


def _profile_error(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else round(SPREAD_FRACTION * float(np.hypot(first, second)), 3)
