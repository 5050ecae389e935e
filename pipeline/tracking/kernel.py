"""The tracker's compiled core: first-order probabilistic steps through tabulated FOD amplitudes.

It does as little as it can in a step. Directions are indices into one fixed set, amplitudes are bytes, a random pick
among the neighbouring voxels stands in for interpolation, and one look-up tests every ROI.
"""

from typing import NamedTuple

import numba
import numpy as np

from pipeline.numerics.jit import compiled, inlined

# How many voxels a step may try: one picked at random may offer no direction although its neighbours do.
VOXEL_PICKS = 4
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class TrackingGrid(NamedTuple):
    """The arrays that the tracker reads at each step. Positions are in voxels of `flags`."""

    flags: np.ndarray  # uint32: a bit for each ROI
    rows: np.ndarray  # for each FOD voxel its row of `amplitudes`
    to_rows: np.ndarray  # scale, then three offsets, from a position to an index into `rows`
    amplitudes: np.ndarray  # uint8 (rows, directions / 2)
    weights: np.ndarray  # for each byte, its odds of being followed; 0 below the cutoff
    moves: np.ndarray  # for each direction, one step along it; the second half opposes the first
    turns: np.ndarray  # for each direction, those that may follow it


class Legs(NamedTuple):
    """The rules for one half of a streamline, which has a leg to each inclusion ROI in turn."""

    include: np.ndarray  # the flag of the inclusion ROI that ends each leg
    exclude: np.ndarray  # the flags of the exclusion ROIs that reject the streamline on it
    steps: np.ndarray  # the streamline is rejected after this many
    retries: np.ndarray  # how often a streamline rejected later is rewound to the start of this leg
    run_on_steps: int  # how far it may continue inside the last inclusion ROI


@inlined
def _scrambled(state: np.uint64) -> np.uint64:
    """Apply SplitMix64's output function (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def _random_bits(random: np.ndarray) -> np.uint64:
    random[0] += _GOLDEN
    return _scrambled(random[0])


@inlined
def _fraction(bits: np.uint64, part: int) -> np.float32:
    """Return one of the four numbers in [0, 1) that 64 random bits give."""
    return np.float32(np.int64((bits >> np.uint64(16 * part)) & np.uint64(0xFFFF))) * np.float32(1 / 65536)


@inlined
def _flags_at(flags: np.ndarray, x: float, y: float, z: float) -> int:
    half = np.float32(0.5)
    return flags[np.uint32(x + half), np.uint32(y + half), np.uint32(z + half)]


@inlined
def _row_near(rows: np.ndarray, to_rows: np.ndarray, x: float, y: float, z: float, bits: np.uint64) -> int:
    """Return the row of one of the eight voxels around the position, picked by its trilinear weight."""
    return rows[
        np.uint32(x * to_rows[0] + to_rows[1] + _fraction(bits, 0)),
        np.uint32(y * to_rows[0] + to_rows[2] + _fraction(bits, 1)),
        np.uint32(z * to_rows[0] + to_rows[3] + _fraction(bits, 2)),
    ]


@compiled
def _walk(
    grid: TrackingGrid,
    path: np.ndarray,
    at: int,
    direction: int,
    steps: int,
    include: int,
    exclude: int,
    within: int,
    random: np.ndarray,
    sums: np.ndarray,
) -> tuple[int, int, bool]:
    """Extend `path` from its point `at`.

    Return the last point's index, its direction, and whether it is in the ROI `include`.
    """
    flags, rows, to_rows, amplitudes, weights, moves, turns = grid
    axis_of = np.uint32(amplitudes.shape[1] - 1)
    x, y, z = path[at, 0], path[at, 1], path[at, 2]
    for _ in range(steps):
        x, y, z = x + moves[direction, 0], y + moves[direction, 1], z + moves[direction, 2]
        here = _flags_at(flags, x, y, z)
        if here & exclude or here & within != within:
            break
        at += 1
        path[at, 0], path[at, 1], path[at, 2] = x, y, z
        total = np.int32(0)
        for _pick in range(VOXEL_PICKS):
            bits = _random_bits(random)
            row = np.uint32(_row_near(rows, to_rows, x, y, z, bits))
            for turn in range(turns.shape[1]):
                total = np.int32(total + weights[amplitudes[row, turns[np.uint32(direction), turn] & axis_of]])
                sums[turn] = total
            if total:
                drawn = np.int32(_fraction(bits, 3) * np.float32(total))
                chosen = np.uint32(0)
                for turn in range(turns.shape[1] - 1):
                    chosen = np.uint32(chosen + (sums[turn] <= drawn))
                direction = numba.int64(turns[np.uint32(direction), chosen])
                break
        if here & include:
            return at, direction, True
        if not total:
            break
    return at, direction, False


@compiled
def _follow(
    grid: TrackingGrid,
    legs: Legs,
    path: np.ndarray,
    direction: int,
    random: np.ndarray,
    sums: np.ndarray,
    marks: np.ndarray,
) -> int:
    """Track from `path[0]` through every inclusion ROI. Return the last point's index, or -1 if it is rejected."""
    count = len(legs.include)
    at, leg = 0, 0
    marks[0, 0], marks[0, 1], marks[:count, 2] = 0, direction, legs.retries
    while leg < count:
        at, direction, arrived = _walk(
            grid, path, at, direction, legs.steps[leg], legs.include[leg], legs.exclude[leg], 0, random, sums
        )
        if arrived:
            leg += 1
            marks[leg, 0], marks[leg, 1] = at, direction
            continue
        while leg >= 0 and marks[leg, 2] == 0:
            leg -= 1
        if leg < 0:
            return -1
        marks[leg, 2] -= 1
        at, direction = marks[leg, 0], marks[leg, 1]
    if count:
        at = _walk(grid, path, at, direction, legs.run_on_steps, 0, legs.exclude[-1], legs.include[-1], random, sums)[0]
    return at


@compiled
def _start_direction(grid: TrackingGrid, position: np.ndarray, random: np.ndarray) -> int:
    """Draw a direction from the FOD, either way along its axis. Return -1 if none passes the cutoff."""
    bits = _random_bits(random)
    amplitudes = grid.amplitudes[_row_near(grid.rows, grid.to_rows, position[0], position[1], position[2], bits)]
    total = 0
    for amplitude in amplitudes:
        total += grid.weights[amplitude]
    left = int(_fraction(bits, 3) * total)
    for axis, amplitude in enumerate(amplitudes):
        left -= grid.weights[amplitude]
        if left < 0:
            return axis + len(amplitudes) * int(_random_bits(random) & np.uint64(1))
    return -1


@compiled
def attempt(
    grid: TrackingGrid,
    back: Legs,
    onward: Legs,
    seeds: np.ndarray,
    directions: np.ndarray,
    first: int,
    count: int,
    key: int,
    stride: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Make `count` attempts from number `first`. Each has its own random numbers, and takes the seeds in turn.

    A direction of -1 is drawn from the FOD. Return every `stride`-th point of the accepted streamlines, and for each
    streamline its attempt's number, its start direction and its number of points.
    """
    behind = np.empty((back.steps.sum() + back.run_on_steps + 1, 3), dtype=np.float32)
    ahead = np.empty((onward.steps.sum() + onward.run_on_steps + 1, 3), dtype=np.float32)
    marks = np.empty((max(len(back.include), len(onward.include)) + 1, 3), dtype=np.int64)
    sums = np.empty(grid.turns.shape[1], dtype=np.int32)
    random = np.empty(1, dtype=np.uint64)
    points = np.empty((count * ((len(behind) + len(ahead)) // stride + 2), 3), dtype=np.float32)
    accepted = np.empty((count, 3), dtype=np.int64)
    kept, stored = 0, 0
    for number in range(first, first + count):
        random[0] = _scrambled(_scrambled(np.uint64(key) + _GOLDEN) + np.uint64(number))
        seed, bits = number % len(seeds), _random_bits(random)
        for axis in range(3):
            behind[0, axis] = ahead[0, axis] = seeds[seed, axis] + _fraction(bits, axis) - 0.5
        direction = directions[seed] if directions[seed] >= 0 else _start_direction(grid, ahead[0], random)
        if direction < 0:
            continue
        last_behind = _follow(grid, back, behind, direction ^ grid.amplitudes.shape[1], random, sums, marks)
        if last_behind < 0:
            continue
        last_ahead = _follow(grid, onward, ahead, direction, random, sums, marks)
        if last_ahead < 0:
            continue
        before = stored
        for step in range(-last_behind, last_ahead + stride, stride):
            for axis in range(3):
                points[stored, axis] = behind[-step, axis] if step < 0 else ahead[min(step, last_ahead), axis]
            stored += 1
        accepted[kept, 0], accepted[kept, 1], accepted[kept, 2] = number, direction, stored - before
        kept += 1
    return points[:stored].copy(), accepted[:kept].copy()
