"""What changed in one tract, beside what a repeat scan changes."""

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
    before: float
    after: float
    change: float
    repeat_error: float
    beyond_repeat_error: bool


@dataclass(frozen=True)
class Overlap:
    dice: float
    least_in_a_repeat: float
    beyond_repeat_error: bool


@dataclass(frozen=True)
class ProfileChange:
    before: list[float | None]
    after: list[float | None]
    change: list[float | None]
    repeat_error: float | None  # at the deciding point; None where it is not known
    points_beyond_repeat_error: list[int]  # counted from 1
    deciding_point: int | None  # where the change is greatest beside its repeat error


@dataclass(frozen=True)
class TractChange:
    found_before: bool
    found_after: bool
    changed: bool
    tip_mm: Change | None = None  # behind the earlier temporal pole, since surgery may have taken the pole
    volume_ml: Change | None = None
    overlap: Overlap | None = None
    profiles: dict[str, ProfileChange] | None = None


def tract_change(before: StoredTract | None, after: StoredTract | None, to_head: np.ndarray) -> TractChange:
    """Both are in the earlier T1's millimetres, which `to_head` takes to the aligned head."""
    if before is None or after is None:
        return TractChange(before is not None, after is not None, changed=before is not after)
    error = repeat_error(before, after)
    tip = _tip_change(before, after, to_head)
    volume = _change(before.volume_ml, after.volume_ml, error.volume_ml, digits=2)
    shared = round(_overlap(before.mask, after.mask), 2)
    overlap = Overlap(shared, error.least_dice, shared < error.least_dice)
    profiles = {
        key: _profile_change(values, after.profiles[key], error.profiles.get(key, ()))
        for key, values in before.profiles.items()
        if len(after.profiles.get(key, ())) == len(values)
    }
    parts: list[Any] = [tip, volume, overlap]
    changed = any(part.beyond_repeat_error for part in parts if part)
    changed |= any(profile.points_beyond_repeat_error for profile in profiles.values())
    return TractChange(True, True, changed, tip, volume, overlap, profiles)


def judged_sizes(changes: list[float | None]) -> dict[int, float]:
    """By point, counted from 1. The two ends lie in cortex, nucleus or eye, and vary up to five times as much."""
    return {point: abs(change) for point, change in enumerate(changes[1:-1], 2) if change is not None}


def _change(before: float, after: float, error: float, digits: int) -> Change:
    """Judged as it is shown."""
    after, error = round(after, digits), round(error, digits)
    change = round(after - before, digits)
    return Change(before, after, change, error, abs(change) > error)


def _tip_change(before: StoredTract, after: StoredTract, to_head: np.ndarray) -> Change | None:
    if before.ml_tp_mm is None or before.tip is None or after.tip is None:
        return None
    back_mm = float(transform(to_head, before.tip)[1] - transform(to_head, after.tip)[1])
    return _change(before.ml_tp_mm, before.ml_tp_mm + back_mm, tip_error_mm(before, after, back_mm), digits=1)


def _overlap(first: Image, second: Image) -> float:
    """On a grid of its own, so that neither mask is favoured."""
    grid = grid_around(np.concatenate([first.occupied_points(), second.occupied_points()]), 1.0, pad_mm=2)
    return dice(first.on(grid).data >= 0.5, second.on(grid).data >= 0.5)


def _profile_change(
    before: list[float | None], after: list[float | None], errors: Sequence[float | None]
) -> ProfileChange:
    changes = [None if a is None or b is None else round(b - a, 3) for a, b in zip(before, after, strict=True)]
    sizes = judged_sizes(changes)
    ratios = {point: sizes[point] / error for point, error in enumerate(errors, 1) if error and point in sizes}
    ranking = ratios or sizes
    deciding = max(ranking, key=ranking.__getitem__, default=None)
    beyond = [point for point, ratio in ratios.items() if ratio > 1]
    error = errors[deciding - 1] if ratios and deciding else None
    return ProfileChange(before, after, changes, error, beyond, deciding)
