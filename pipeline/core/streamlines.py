"""Streamlines, packed end to end in one array, with the space that they are in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.image import Space, transform


@dataclass(frozen=True, eq=False)
class Streamlines:
    """A set of streamlines in one space. Indexing and iterating give an array of points for each."""

    points: np.ndarray  # (total, 3) float32
    offsets: np.ndarray  # streamline i is points[offsets[i] : offsets[i + 1]]
    space: Space = Space.PATIENT

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        return self.points[self.offsets[index] : self.offsets[index + 1]]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    @property
    def counts(self) -> np.ndarray:
        """The number of points in each streamline."""
        return np.diff(self.offsets)

    def max_along(self, values: np.ndarray) -> np.ndarray:
        """Return each streamline's maximum of `values`, which has one value for each point."""
        return np.maximum.reduceat(values, self.offsets[:-1]) if len(self) else values[:0]

    def select(self, keep: np.ndarray) -> Streamlines:
        """Return the streamlines for which the boolean array `keep` is true."""
        return Streamlines.packed(self.points[np.repeat(keep, self.counts)], self.counts[keep], self.space)

    def resampled(self, spacing_mm: float) -> Streamlines:
        """Return the same streamlines with at least three points each, evenly spaced about `spacing_mm` apart.

        Each gets its own number of points, whereas dipy's `set_number_of_points` gives all of them the same.
        """
        if not len(self):
            return self
        steps_mm = np.linalg.norm(np.diff(self.points, axis=0, prepend=self.points[:1]), axis=1)
        along_mm = np.cumsum(steps_mm + 1e-4, dtype=float)  # never level, so that it can be inverted
        first_mm, last_mm = along_mm[self.offsets[:-1]], along_mm[self.offsets[1:] - 1]
        counts = np.maximum(np.rint((last_mm - first_mm) / spacing_mm).astype(int), 2) + 1
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        wanted_mm = np.repeat(first_mm, counts) + places * np.repeat((last_mm - first_mm) / (counts - 1), counts)
        points = [np.interp(wanted_mm, along_mm, axis) for axis in self.points.T]
        return Streamlines.packed(np.column_stack(points), counts, self.space)

    def from_first(self, marked: np.ndarray) -> Streamlines:
        """Return each streamline from its first marked point onwards, leaving out those with none."""
        seen = np.concatenate([[0], np.cumsum(marked)])
        keep = seen[1:] > np.repeat(seen[self.offsets[:-1]], self.counts)
        counts = np.diff(np.concatenate([[0], np.cumsum(keep)])[self.offsets])
        return Streamlines.packed(self.points[keep], counts[counts > 0], self.space)

    def first(self, count: int) -> Streamlines:
        """Return the first `count` streamlines."""
        offsets = self.offsets[: count + 1]
        return Streamlines(self.points[: offsets[-1]], offsets, self.space)

    def to_patient(self, affine: np.ndarray) -> Streamlines:
        """Return streamlines of voxel indices in patient space, given the affine of their grid.

        Raises `ValueError` if they are not in voxel space.
        """
        if self.space is not Space.VOXEL:
            raise ValueError(f"These streamlines are in {self.space} space, not in voxel space.")
        return Streamlines.packed(transform(affine, self.points), self.counts)

    @staticmethod
    def packed(points: np.ndarray, counts: Sequence[int] | np.ndarray, space: Space = Space.PATIENT) -> Streamlines:
        """Build streamlines from all their points, end to end, and the number of points in each."""
        offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        return Streamlines(np.asarray(points, dtype=np.float32), offsets, space)

    @staticmethod
    def of(lines: Sequence[np.ndarray], space: Space = Space.PATIENT) -> Streamlines:
        """Build streamlines from one array of points for each."""
        return Streamlines.packed(np.concatenate([np.empty((0, 3)), *lines]), [len(line) for line in lines], space)

    @staticmethod
    def joined(parts: Sequence[Streamlines]) -> Streamlines:
        """Return the streamlines of all `parts` as one set. Raises `ValueError` unless they share one space."""
        spaces = {part.space for part in parts}
        if len(spaces) != 1:
            raise ValueError(
                f"Streamlines can be joined only within one space, but these are in: {', '.join(sorted(spaces))}."
            )
        points = np.concatenate([part.points for part in parts])
        return Streamlines.packed(points, np.concatenate([part.counts for part in parts]), spaces.pop())
