"""Tracks a recipe's routes. The streamlines depend on the data and the recipe alone, not on the thread count."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image
from pipeline.runtime.threads import in_threads
from pipeline.tracking import kernel
from pipeline.tracking.field import AMPLITUDE_OF_BYTE, DIRECTIONS, FibreField, turns_within
from pipeline.tracking.recipe import InclusionRoi, Recipe, Route, Stepping
from pipeline.tracking.rois import ROI_VOXEL_MM, Rois

ATTEMPTS_PER_TASK = 2000
TASKS_PER_ROUND = 16
POINT_SPACING_MM = 1.0
EXTENSION_TRIES = 3
_CLOSED = 1 << 31


@dataclass(frozen=True, eq=False)
class Starts:
    """The seed voxels and start directions that tracking attempts take in turn."""

    voxels: np.ndarray  # (n, 3) indices on the ROIs' grid
    directions: np.ndarray  # indices into DIRECTIONS, or -1 for one drawn from the FOD

    @staticmethod
    def within(mask: np.ndarray) -> Starts:
        """Return a start in each voxel of `mask`, with its direction left to the FOD."""
        # Shuffled, so that any run of attempts samples the whole mask.
        voxels = np.random.default_rng(0).permutation(np.argwhere(mask))
        return Starts(voxels, np.full(len(voxels), -1))

    def inside(self, mask: np.ndarray) -> Starts:
        """Return those of the starts that lie inside `mask`."""
        keep = mask[tuple(self.voxels.T)]
        return Starts(self.voxels[keep], self.directions[keep])


@dataclass(frozen=True, eq=False)
class Tracks:
    """The streamlines that a route gave, and the attempts that they came from."""

    streamlines: Streamlines  # each from its last backward inclusion ROI, or its seed, to its last onward one
    starts: Starts  # of each streamline; a second pass from these starts only in ways that have succeeded
    attempts: int
    numbers: np.ndarray  # of the attempt that gave each streamline


@dataclass(frozen=True, eq=False)
class Tracker:
    """Tracks the routes of one recipe through the ROIs and fibres of one side."""

    recipe: Recipe
    rois: Rois
    field: FibreField

    def track(
        self,
        name: str,
        starts: Starts | None = None,
        streamlines: int | None = None,
        attempts: int | None = None,
        repeat: int = 0,
    ) -> Tracks:
        """Track the route `name`, and return the accepted streamlines.

        Arguments that are not given come from the recipe. Each value of `repeat` has its own random numbers.
        """
        route = self.recipe.routes[name]
        stepping = route.stepping or self.recipe.stepping
        starts = (starts or Starts.within(self.rois.masks[route.seed])).inside(self.rois.open)
        wanted = streamlines or route.streamlines
        limit = (attempts or route.attempts) if len(starts.voxels) else 0
        grid = self._tracking_grid(stepping)
        back, onward = (self._legs(inclusions, route, stepping) for inclusions in (route.back_gates, route.gates))
        seeds = starts.voxels.astype(np.float32)
        key = zlib.crc32(f"{name} {repeat}".encode())
        stride = max(round(POINT_SPACING_MM / stepping.step_mm), 1)

        def task(first: int) -> tuple[np.ndarray, np.ndarray]:
            count = min(ATTEMPTS_PER_TASK, limit - first)
            return kernel.attempt(grid, back, onward, seeds, starts.directions, first, count, key, stride)

        outcomes = [(np.empty((0, 3), dtype=np.float32), np.empty((0, 3), dtype=np.int64))]
        firsts = range(0, limit, ATTEMPTS_PER_TASK)
        for start in range(0, len(firsts), TASKS_PER_ROUND):
            outcomes += in_threads(task, firsts[start : start + TASKS_PER_ROUND])
            if sum(len(accepted) for _, accepted in outcomes) >= wanted:
                break
        points, accepted = (np.concatenate(parts) for parts in zip(*outcomes, strict=True))
        numbers, directions, counts = np.ascontiguousarray(accepted[:wanted].T)
        return Tracks(
            Streamlines.packed(self.rois.grid.to_world(points[: counts.sum()]), counts),
            Starts(starts.voxels[numbers % max(len(seeds), 1)], directions),
            int(numbers[-1]) + 1 if len(numbers) == wanted else limit,
            numbers,
        )

    def extend(self, name: str, paths: Streamlines, repeat: int = 0) -> Streamlines:
        """Track on from the end of each path by the route `name`, and return those that get through, whole.

        Paths that leave the tracking mask are dropped.
        """
        grid = self.rois.grid
        closed = ~Image(self.rois.open, grid.affine).sample(paths.points, order=0)
        paths = paths.select(~paths.max_along(closed) & (paths.counts > 2)).resampled(POINT_SPACING_MM)
        ends, before = (grid.to_voxel(paths.points[paths.offsets[1:] - back]) for back in (1, 3))
        starts = Starts(np.rint(ends).astype(int), ((ends - before) @ DIRECTIONS.T).argmax(axis=1))
        lines, waiting = [], np.arange(len(paths))
        for number in range(repeat * EXTENSION_TRIES, (repeat + 1) * EXTENSION_TRIES):
            some = Starts(starts.voxels[waiting], starts.directions[waiting])
            tracks = self.track(name, some, len(waiting), len(waiting), number)
            joins = zip(waiting[tracks.numbers], tracks.streamlines, strict=True)
            lines += [np.concatenate([paths[index], onward[1:]]) for index, onward in joins]
            waiting = np.delete(waiting, tracks.numbers)
        return Streamlines.of(lines)

    @cached_property
    def _flags(self) -> np.ndarray:
        flags = np.where(self.rois.open, 0, _CLOSED).astype(np.uint32)
        for name, mask in self.rois.masks.items():
            flags[mask] |= np.uint32(self._bits([name]))
        return flags

    def _bits(self, names: Iterable[str]) -> int:
        return sum(1 << list(self.rois.masks).index(name) for name in set(names))

    def _legs(self, inclusions: Sequence[InclusionRoi], route: Route, stepping: Stepping) -> kernel.Legs:
        columns = (
            [self._bits([roi.region]) for roi in inclusions],
            [self._bits([*route.avoid, *roi.avoid]) | _CLOSED for roi in inclusions],
            [round(roi.within_mm / stepping.step_mm) for roi in inclusions],
            [roi.retries for roi in inclusions],
        )
        include, exclude, steps, retries = (np.array(column, dtype=np.int64) for column in columns)
        return kernel.Legs(include, exclude, steps, retries, round(route.run_on_mm / stepping.step_mm))

    def _tracking_grid(self, stepping: Stepping) -> kernel.TrackingGrid:
        odds = (AMPLITUDE_OF_BYTE / AMPLITUDE_OF_BYTE[-1]) ** stepping.power
        return kernel.TrackingGrid(
            flags=self._flags,
            rows=self.field.rows,
            to_rows=self.field.to_rows(self.rois.grid),
            amplitudes=self.field.amplitudes,
            weights=(np.ceil(odds * 2**22) * (stepping.cutoff <= AMPLITUDE_OF_BYTE)).astype(np.int32),
            moves=(DIRECTIONS * stepping.step_mm / ROI_VOXEL_MM).astype(np.float32),
            turns=turns_within(stepping.turn_degrees),
        )
