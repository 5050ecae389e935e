"""Sorts frames into volumes, and proves from their geometry that none is missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dicom_profiles.intake.parsing.header import Frame, Header, Plane, Weighting
from dicom_profiles.intake.parsing.vendors.standard import axes_of
from pipeline.core.scans import B0_THRESHOLD, SHELL_TOLERANCE
from pipeline.image import RAS_LPS, Grid
from pipeline.io.nifti import COSINE_TOLERANCE

INCOMPLETE, UNEVEN, SHEARED = "incomplete_series", "uneven_spacing", "sheared_series"
MISLABELLED = "signal_mismatch"

# Positions are decimal text, at worst rounded to 0.1 mm. Navigation cannot feel an error as small as this.
POSITION_TOLERANCE_MM = 0.11
# Imaging gradients turn the diffusion gradient a little from slice to slice: 2° at most.
_SAME_GRADIENT_DISTANCE = 0.035


class Slice(NamedTuple):
    """A reference to one frame of an instance."""

    header: Header
    tile: int  # its place among the header's frames

    @property
    def frame(self) -> Frame:
        """Return the frame that is referred to."""
        return self.header.frames[self.tile]


Volume = tuple[Slice, ...]  # in rising order along the slice normal


class Flaw(Exception):
    """Raised when frames do not form complete, regular volumes. It holds a refusal's code and the evidence."""

    def __init__(self, code: str, evidence: str) -> None:
        super().__init__(code, evidence)
        self.code, self.evidence = code, evidence


@dataclass(frozen=True, eq=False)
class Stack:
    """The slices of a series, sorted into volumes on one grid."""

    grid: Grid  # voxel axes along a row, down a column and through the slices
    volumes: tuple[Volume, ...]  # in order of acquisition

    @property
    def weightings(self) -> list[Weighting]:
        """Return the weighting of each volume."""
        return [volume[0].frame.weighting for volume in self.volumes]

    def shares_grid_with(self, other: "Stack") -> bool:
        """Return whether both stacks have the same voxels, within the tolerance for positions."""
        same_place = np.allclose(self.grid.affine, other.grid.affine, atol=POSITION_TOLERANCE_MM)
        return self.grid.shape == other.grid.shape and same_place


def stack_of(slices: Sequence[Slice]) -> Stack:
    """Sort slices into volumes.

    Raises `Flaw` unless every volume has every slice position, and the slices are evenly spaced and not sheared.
    """
    plane = _common_plane({part.frame.plane for part in slices})
    axes = axes_of(plane)
    positions = np.array([part.frame.position for part in slices])
    places = _places_along(positions @ axes[2])
    protocol = slices[0].header.protocol
    if len(places) < max(protocol.declared.slices, 2):
        expected = f" of {protocol.declared.slices}" if protocol.declared.slices > 1 else ""
        raise Flaw(INCOMPLETE, f"it has only {len(places)}{expected} slices")
    corners = np.array([positions[place[0]] for place in places])
    step_mm = _even_step_mm(corners @ axes[2], protocol.slice_spacing_mm)
    drift_mm = np.ptp(positions @ axes[:2].T, axis=0).max()
    if drift_mm > 2 * POSITION_TOLERANCE_MM:
        raise Flaw(SHEARED, f"its slices are shifted sideways against each other by {drift_mm:.1f} mm")

    affine = np.eye(4)
    affine[:3, :3] = axes.T * (plane.spacing_mm[1], plane.spacing_mm[0], step_mm)
    affine[:3, 3] = corners[0]
    grid = Grid((plane.columns, plane.rows, len(places)), RAS_LPS @ affine)
    return Stack(grid, _volumes([[slices[index] for index in place] for place in places]))


def _common_plane(planes: set[Plane]) -> Plane:
    plane = min(planes)
    values = np.array([(*other[:2], *other.orientation, *other.spacing_mm) for other in planes])
    if np.ptp(values, axis=0).max() > COSINE_TOLERANCE:
        raise Flaw(SHEARED, "its slices differ in orientation or size")
    axes = axes_of(plane)
    if not np.allclose(axes @ axes.T, np.eye(3), atol=2 * COSINE_TOLERANCE):
        raise Flaw(SHEARED, "its rows and columns are not at right angles")
    return plane


def _places_along(heights_mm: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the frames at each slice position, lowest first."""
    order = np.argsort(heights_mm, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(heights_mm[order]) > POSITION_TOLERANCE_MM) + 1)


def _even_step_mm(heights_mm: np.ndarray, recorded_step_mm: float | None) -> float:
    gaps_mm = np.diff(heights_mm)
    even_mm = np.linspace(heights_mm[0], heights_mm[-1], len(heights_mm))
    # With every second slice lost, the rest are even too.
    too_wide = (
        recorded_step_mm and recorded_step_mm > 0 and gaps_mm.min() > 2 * recorded_step_mm - POSITION_TOLERANCE_MM
    )
    if np.abs(heights_mm - even_mm).max() <= POSITION_TOLERANCE_MM and not too_wide:
        return float(gaps_mm.mean())
    for step_mm in (gaps_mm.min(), np.median(gaps_mm), max(recorded_step_mm or 0, gaps_mm.min() / 100)):
        steps = np.round(gaps_mm / step_mm)
        fits = np.abs(gaps_mm - steps * step_mm).max() <= POSITION_TOLERANCE_MM < step_mm / 3
        if fits and steps.min() >= 1 and steps.max() > 1:
            raise Flaw(INCOMPLETE, f"{int(steps.sum()) - len(steps)} of {int(steps.sum()) + 1} slices are missing")
    raise Flaw(UNEVEN, f"its slices lie between {gaps_mm.min():.2f} and {gaps_mm.max():.2f} mm apart")


def _volumes(places: list[list[Slice]]) -> tuple[Volume, ...]:
    counts = [len(place) for place in places]
    if min(counts) < max(counts):
        whole = max(counts) * len(places)
        raise Flaw(INCOMPLETE, f"{whole - sum(counts)} of {whole} images are missing")
    # Try the recorded order first, since weightings may differ a little within a volume.
    for key in (_recorded_order, _weighting_order):
        volumes = list(zip(*(sorted(place, key=key) for place in places), strict=True))
        if all(map(_has_one_weighting, volumes)):
            return _in_order_of_acquisition(volumes)
    raise Flaw(INCOMPLETE, "its slice positions do not all have the same volumes")


def _in_order_of_acquisition(volumes: list[Volume]) -> tuple[Volume, ...]:
    """Sort volumes by acquisition.

    Where only rows of the gradient table are recorded, instance numbers give the order, if all slices agree on it.
    """
    volumes = sorted(volumes, key=lambda volume: min(map(_recorded_order, volume)))
    if not volumes[0][0].header.protocol.order_is_recorded:
        numbers = np.array([[part.header.instance_number or 0 for part in volume] for volume in volumes])
        order = np.argsort(numbers, axis=0, kind="stable")
        if (order == order[:, :1]).all():
            return tuple(volumes[index] for index in order[:, 0])
    return tuple(volumes)


def _recorded_order(part: Slice) -> tuple:
    return part.frame.order, part.header.acquired, part.tile, part.header.instance_uid


def _weighting_order(part: Slice) -> tuple:
    component, echo_ms, bvalue, gradient = part.frame.weighting
    return component, echo_ms or 0, bvalue or 0, gradient or (), _recorded_order(part)


def _has_one_weighting(volume: Volume) -> bool:
    first = volume[0].frame.weighting
    polarities = {part.header.protocol.phase_sign for part in volume} - {None}
    return len(polarities) < 2 and all(
        _alike(first, other) for other in {part.frame.weighting for part in volume} - {first}
    )


def _alike(one: Weighting, other: Weighting) -> bool:
    low, high = sorted((one.bvalue or 0, other.bvalue or 0))
    if one[:2] != other[:2] or high - low > SHELL_TOLERANCE or low <= B0_THRESHOLD < high:
        return False
    if high <= B0_THRESHOLD or one.gradient is None or other.gradient is None:
        return high <= B0_THRESHOLD or one.gradient == other.gradient
    return bool(np.linalg.norm(np.subtract(one.gradient, other.gradient)) <= _SAME_GRADIENT_DISTANCE)
