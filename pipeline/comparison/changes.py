"""Measures what changed in one tract, and whether that exceeds the error of a repeat scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.comparison.repeat_error import repeat_error, tip_error_mm
from pipeline.image import Image, grid_around, transform
from pipeline.masks.threshold import dice
from pipeline.result_folder.reader import StoredTract


@dataclass(frozen=True)
class Change:
    """One measure before and after, with the change that a repeat scan could explain."""

    before: float
    after: float
    change: float
    repeat_error: float
    beyond_repeat_error: bool


@dataclass(frozen=True)
class Overlap:
    """The Dice overlap of two masks, with the minimum that a repeat scan could give."""

    dice: float
    least_in_a_repeat: float
    beyond_repeat_error: bool


@dataclass(frozen=True)
class ProfileChange:
    """One along-tract profile before and after, with the samples that changed beyond the repeat error."""

    before: list[float | None]
    after: list[float | None]
    change: list[float | None]
    repeat_error: float | None  # at the deciding point; None where it is not known
    points_beyond_repeat_error: list[int]  # counted from 1
    deciding_point: int | None  # where the change is largest relative to its repeat error


@dataclass(frozen=True)
class TractChange:
    """All changes in one tract. The measures are None unless both results found it."""

    found_before: bool
    found_after: bool
    changed: bool
    tip_mm: Change | None = None  # from the earlier temporal pole, since surgery may have removed the pole
    volume_ml: Change | None = None
    overlap: Overlap | None = None
    profiles: dict[str, ProfileChange] | None = None


def tract_change(before: StoredTract | None, after: StoredTract | None, to_head: np.ndarray) -> TractChange:
    """Return the changes between two versions of a tract, either of which may not have been found.

    Both must be in the earlier T1's millimetres, which `to_head` maps to the aligned head.
    """
    if before is None or after is None:
        return TractChange(before is not None, after is not None, changed=before is not after)
    error = repeat_error(before, after)
    tip = _tip_change(before, after, to_head)
    volume = _change(before.volume_ml, after.volume_ml, error.volume_ml, digits=2)
    dice_score = round(_dice(before.mask, after.mask), 2)
    overlap = Overlap(dice_score, error.min_dice, dice_score < error.min_dice)
    profiles = {
        key: _profile_change(values, after.profiles[key], error.profiles.get(key, ()))
        for key, values in before.profiles.items()
        if len(after.profiles.get(key, ())) == len(values)
    }
    parts: list[Any] = [tip, volume, overlap]
    changed = any(part.beyond_repeat_error for part in parts if part)
    changed |= any(profile.points_beyond_repeat_error for profile in profiles.values())
    return TractChange(True, True, changed, tip, volume, overlap, profiles)


def inner_change_sizes(changes: list[float | None]) -> dict[int, float]:
    """Return the absolute change at each inner sample of a profile, by its number counted from 1.

    The two ends are left out, because they lie in cortex, nucleus or eye, and vary up to five times as much.
    """
    return {point: abs(change) for point, change in enumerate(changes[1:-1], 2) if change is not None}


def _change(before: float, after: float, error: float, digits: int) -> Change:
    """Return the change. It is judged after rounding, so that the conclusion agrees with the figures shown."""
    after, error = round(after, digits), round(error, digits)
    change = round(after - before, digits)
    return Change(before, after, change, error, abs(change) > error)


def _tip_change(before: StoredTract, after: StoredTract, to_head: np.ndarray) -> Change | None:
    if before.ml_tp_mm is None or before.tip is None or after.tip is None:
        return None
    posterior_mm = float(transform(to_head, before.tip)[1] - transform(to_head, after.tip)[1])
    return _change(before.ml_tp_mm, before.ml_tp_mm + posterior_mm, tip_error_mm(before, after, posterior_mm), digits=1)


def _dice(first: Image, second: Image) -> float:
    """Return the Dice overlap, computed on a new grid so that neither mask is favoured."""
    grid = grid_around(np.concatenate([first.occupied_points(), second.occupied_points()]), 1.0, pad_mm=2)
    return dice(first.on(grid).data >= 0.5, second.on(grid).data >= 0.5)


def _profile_change(
    before: list[float | None], after: list[float | None], errors: Sequence[float | None]
) -> ProfileChange:
    changes = [None if a is None or b is None else round(b - a, 3) for a, b in zip(before, after, strict=True)]
    sizes = inner_change_sizes(changes)
    ratios = {point: sizes[point] / error for point, error in enumerate(errors, 1) if error and point in sizes}
    ranking = ratios or sizes
    deciding = max(ranking, key=ranking.__getitem__, default=None)
    beyond = [point for point, ratio in ratios.items() if ratio > 1]
    error = errors[deciding - 1] if ratios and deciding else None
    return ProfileChange(before, after, changes, error, beyond, deciding)
