"""FA, MD and the three tissues' fractions at the points of a pathway's profile."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.cranial_nerves.recipe import Sampling
from pipeline.diffusion.csd import Fods
from pipeline.measures.microstructure import FA, MD, Quantity, means_at
from pipeline.result import Measure, TractProfile
from pipeline.tracking.field import FibreField


def _fraction(amount: Callable[[Fods], np.ndarray]) -> Callable[[FibreField], np.ndarray]:
    return lambda field: amount(field.fods) / np.maximum(field.fods.white + field.fods.grey + field.fods.csf, 1e-6)


QUANTITIES = (
    FA,
    MD,
    Quantity("white", "White matter fraction", "1", _fraction(lambda fods: fods.white)),
    Quantity("grey", "Grey matter fraction", "1", _fraction(lambda fods: fods.grey)),
    Quantity("csf", "CSF fraction", "1", _fraction(lambda fods: fods.csf)),
)


class Samples(NamedTuple):
    """The points of one track's streamlines. A place thus weighs by the number of streamlines that pass it."""

    field: FibreField
    points: np.ndarray
    positions: np.ndarray  # in points of the profile


def profiles_of(tracks: Sequence[Samples], sampling: Sampling) -> tuple[TractProfile, ...]:
    """Return each quantity's profile along the tracks.

    Each point of a profile is the mean of the samples nearest to it, or None where the tract does not reach.
    """
    means = [_means(tracks, point - 0.5, point + 0.5) for point in range(1, sampling.points + 1)]
    return tuple(
        TractProfile(key, label, unit, tuple(mean.get(key) for mean in means), sampling.published.get(key, ()))
        for key, label, unit, _ in QUANTITIES
    )


def means_of(tracks: Sequence[Samples]) -> list[Measure]:
    """Return the mean of each quantity over all the samples."""
    means = _means(tracks, -np.inf, np.inf)
    return [Measure(key, label, means[key], unit) for key, label, unit, _ in QUANTITIES if key in means]


def _means(tracks: Sequence[Samples], first: float, last: float) -> dict[str, float]:
    found: dict[str, list[tuple[float, int]]] = {}
    for field, points, positions in tracks:
        chosen = points[(positions >= first) & (positions < last)]
        for mean in means_at(chosen, field, QUANTITIES) if len(chosen) else ():
            found.setdefault(mean.key, []).append((mean.value, len(chosen)))
    weighed = {key: np.array(pairs).T for key, pairs in found.items()}
    return {key: round(float(np.average(values, weights=counts)), 3) for key, (values, counts) in weighed.items()}
