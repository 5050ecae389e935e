"""FA, diffusivities, linearity and apparent fibre density: their means over a mask, and their profiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image
from pipeline.measures.centre_lines import resample_streamlines
from pipeline.measures.linearity import linear_diffusivities, linearity
from pipeline.result import Measure, TractProfile
from pipeline.tracking.field import FibreField

PROFILE_POINTS = 20


class Quantity(NamedTuple):
    """A microstructural quantity, and the function that gives its value in each voxel of a fibre field."""

    key: str
    label: str
    unit: str
    of: Callable[[FibreField], np.ndarray]


FA = Quantity("fa", "FA", "1", lambda field: field.tensors.fa)
MD = Quantity("md_um2_ms", "Mean diffusivity", "um2/ms", lambda field: field.tensors.md)
QUANTITIES = (
    FA,
    MD,
    Quantity("ad_um2_ms", "Axial diffusivity", "um2/ms", lambda field: field.tensors.values[:, 0]),
    Quantity("rd_um2_ms", "Radial diffusivity", "um2/ms", lambda field: field.tensors.values[:, 1:].mean(axis=1)),
    Quantity("afd", "Apparent fibre density", "1", lambda field: field.fods.white),
    Quantity("linearity", "Linearity", "1", lambda field: linearity(field.tensors.values)),
)


def means_within(mask: Image, field: FibreField, quantities: tuple[Quantity, ...] = QUANTITIES) -> list[Measure]:
    """Return the mean of each quantity over the voxels of `mask`, and the diffusivities of its linear ones."""
    points = mask.occupied_points()
    rows = _rows_at(field, points)
    return [*means_at(points, field, quantities), *linear_diffusivities(field.tensors.values[rows[rows >= 0]])]


def means_at(points: np.ndarray, field: FibreField, quantities: tuple[Quantity, ...]) -> list[Measure]:
    """Return the mean of each quantity at those `points` that are inside the field, or nothing if none is."""
    rows = _rows_at(field, points)
    means = [(quantity, _over(quantity.of(field), rows, np.mean)) for quantity in quantities]
    return [Measure(q.key, q.label, mean, q.unit) for q, mean in means if mean is not None]


def profiles_along(streamlines: Streamlines, field: FibreField) -> list[TractProfile]:
    """Return each quantity's profile: its mean and spread over the streamlines at even fractions of their length."""
    rows = _rows_at(field, resample_streamlines(streamlines, PROFILE_POINTS))
    profiles = []
    for key, label, unit, of in QUANTITIES:
        values = of(field)
        means, spreads = (tuple(_over(values, at_point, how) for at_point in rows.T) for how in (np.mean, np.std))
        profiles.append(TractProfile(key, label, unit, means, spreads=spreads))
    return profiles


def _rows_at(field: FibreField, points: np.ndarray) -> np.ndarray:
    """Return the field's row at each point, or -1 outside the field."""
    return Image(field.rows, field.grid.affine).sample(points, order=0) - 1


def _over(values: np.ndarray, rows: np.ndarray, statistic: Callable[..., float]) -> float | None:
    known = rows[rows >= 0]
    return round(float(statistic(values[known], dtype=float)), 3) if len(known) else None
