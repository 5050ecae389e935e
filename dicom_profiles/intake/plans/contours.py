"""Fills the closed, planar contours of RT structures into one mask. The planes may have any orientation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.image import Grid, Image

# Half of a T1's voxel. A large structure gets coarser pixels, so that the mask keeps under the limit.
PIXEL_MM = 0.5
MAX_VOXELS = 8_000_000
MAX_EXTENT_MM = 2000.0
# Coordinates are rounded when they are written. Planes nearer than this are one.
PLANE_TOLERANCE_MM = 0.1
# No T1 has thicker slices, so contours that are further apart have slices between them that were not drawn.
MAX_SLICE_MM = 5.0
# Planes up to this many of the usual spacings apart are neighbours, as where the slices' thickness changes.
NEIGHBOURING = 1.5


class BadContours(ValueError):
    """Raised for contours that describe no volume. The message is a clause that gives the cause."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The closed contours of one structure."""

    contours: Sequence[np.ndarray]  # each (points, 3), in RAS millimetres
    exclusive: bool = False  # whether the file says that contours in one plane are combined by exclusive or


def fill_structures(structures: Sequence[Structure], t1: Grid) -> tuple[Image, bool]:
    """Return the union of the structures as a boolean mask, and whether any of them skips slices.

    Each plane stands for a slab that reaches halfway to its neighbours. A lone plane is as thick as the T1's voxels.
    Raises `BadContours` if the contours are not flat and parallel, or are too far apart.
    """
    contours = [contour for structure in structures for contour in structure.contours]
    axes = _axes_of(contours)
    points = np.concatenate(contours) @ axes
    low, high = points.min(axis=0), points.max(axis=0)
    if (high - low).max() > MAX_EXTENT_MM:
        raise BadContours(f"its contours span more than {MAX_EXTENT_MM:g} mm")
    lone_mm = 1 / float(np.linalg.norm(np.linalg.inv(t1.affine[:3, :3]) @ axes[:, 2]))
    stacks = [_Stack([contour @ axes for contour in one.contours], one.exclusive, lone_mm) for one in structures]

    thickest_mm = max(stack.slice_mm for stack in stacks)
    pixel_mm = max(PIXEL_MM, float(np.prod(high - low + thickest_mm) / MAX_VOXELS) ** (1 / 3))
    # The layers divide the first structure's slabs evenly, which keeps its volume exact.
    first = stacks[0]
    step = np.array([pixel_mm, pixel_mm, first.slice_mm / np.ceil(first.slice_mm / pixel_mm - 0.01)])
    floor_mm = first.depths_mm[0] - first.slice_mm / 2
    below = np.ceil((floor_mm - low[2] + thickest_mm) / step[2])
    origin = np.array([low[0], low[1], floor_mm - below * step[2]]) + step / 2
    shape = tuple(np.ceil((high + np.array([0, 0, thickest_mm]) - origin) / step).astype(int) + 1)

    mask = np.zeros(shape, bool)
    for stack in stacks:
        stack.fill(mask, origin, step)
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes * step, axes @ origin
    return Image(mask, affine), any(stack.skips_slices for stack in stacks)


class _Stack:
    """One structure's contours by plane, in coordinates whose last axis is the planes' normal."""

    def __init__(self, contours: Sequence[np.ndarray], exclusive: bool, lone_mm: float) -> None:
        self._exclusive = exclusive
        self._planes: list[list[np.ndarray]] = []
        depths_mm: list[float] = []
        for contour in sorted(contours, key=lambda contour: contour[:, 2].mean()):
            if np.ptp(contour[:, 2]) > 2 * PLANE_TOLERANCE_MM:
                raise BadContours("its contours do not lie in flat, parallel planes")
            if not depths_mm or contour[:, 2].mean() - depths_mm[-1] > PLANE_TOLERANCE_MM:
                depths_mm.append(contour[:, 2].mean())
                self._planes.append([])
            self._planes[-1].append(contour[:, :2])
        self.depths_mm = np.array(depths_mm)
        gaps_mm = np.diff(self.depths_mm)
        self.slice_mm = float(np.quantile(gaps_mm, 0.5, method="lower")) if len(gaps_mm) else lone_mm
        if len(gaps_mm) and self.slice_mm > MAX_SLICE_MM + PLANE_TOLERANCE_MM:
            raise BadContours(f"its contours are {self.slice_mm:.0f} mm apart, and need interpolating to every slice")
        joined = gaps_mm <= NEIGHBOURING * self.slice_mm
        self.skips_slices = not joined.all()
        self._reach_mm = np.r_[self.slice_mm, np.where(joined, gaps_mm, self.slice_mm), self.slice_mm] / 2

    def fill(self, mask: np.ndarray, origin: np.ndarray, step: np.ndarray) -> None:
        """Add the structure to a mask whose first voxel is at `origin`."""
        for index, (depth_mm, plane) in enumerate(zip(self.depths_mm, self._planes, strict=True)):
            slab = np.array([depth_mm - self._reach_mm[index], depth_mm + self._reach_mm[index + 1]])
            first, end = np.ceil((slab - origin[2]) / step[2]).astype(int)
            outlines = [(outline - origin[:2]) / step[:2] for outline in plane]
            mask[:, :, first : max(end, first + 1)] |= self._combined(outlines, mask.shape[:2])[..., None]

    def _combined(self, outlines: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """Fill one plane. A contour within another is a hole, but contours that overlap or repeat are joined."""
        plane, previous = np.zeros(shape, bool), np.zeros(shape, bool)
        for inside in sorted((_inside(outline, shape) for outline in outlines), key=np.count_nonzero, reverse=True):
            if self._exclusive:
                plane ^= inside
            elif not np.array_equal(inside, previous):
                plane[inside] = not plane[inside].all()
            previous = inside
        return plane


def _inside(outline: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the pixels whose centres the outline encloses an odd number of times, which leaves a keyhole open."""
    start, end = outline, np.roll(outline, -1, axis=0)
    first, last = np.sort(np.ceil([start[:, 0], end[:, 0]]).astype(int), axis=0)
    edge = np.repeat(np.arange(len(outline)), last - first)
    row = first[edge] + np.arange(len(edge)) - np.searchsorted(edge, edge)
    along = (row - start[edge, 0]) / (end[edge, 0] - start[edge, 0])
    column = np.ceil(start[edge, 1] + along * (end[edge, 1] - start[edge, 1])).astype(int)
    crossings = np.zeros((shape[0], shape[1] + 1), bool)
    np.logical_xor.at(crossings, (row, column), True)
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def _axes_of(contours: Sequence[np.ndarray]) -> np.ndarray:
    """Return two directions in the contours' planes and then their normal, as columns."""
    centred = np.concatenate([contour - contour.mean(axis=0) for contour in contours])
    spreads, directions = np.linalg.eigh(centred.T @ centred)
    if spreads[1] < 1e-6:
        raise BadContours("its contours enclose no area")
    normal = directions[:, 0]
    across = np.cross(normal, np.eye(3)[abs(normal).argmin()])
    across /= np.linalg.norm(across)
    return np.column_stack([across, np.cross(normal, across), normal])
