"""The compiled core of the sum over paths: one sweep through a lattice of positions and directions, and sampling.

Arrays are laid out as (coronal slice, direction, cell), and a cell is `x * column + z`. A step is then a shift of a
contiguous row, and a turn is a matrix product. All directions point anterior, so a sweep takes the slices in order.
"""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.jit import compiled, inlined

# Empty cells around each slice, as far as a step reaches, so that no shift needs a check of bounds.
PAD = 3
# How many nearly coronal steps a path may take within one slice. More change the sum by too little to measure.
STEPS_IN_SLICE = 4
# Smaller sums are dropped, since arithmetic on denormal numbers is a hundred times slower.
TINY = 1e-24
MAX_PATH_STEPS = 100


class Lattice(NamedTuple):
    """The states that a path can be in, each a position and a direction, and the odds of moving between them."""

    weights: np.ndarray  # (slices, directions, cells): the odds of a step that arrives there
    turns: np.ndarray  # (directions, directions): the odds of each change of direction; symmetric
    moves: np.ndarray  # (directions, 3) in voxels, ordered by their anterior component
    column: int  # cells along z


class Sweep(NamedTuple):
    """The summed weight of all paths from `source`, for each state of the lattice."""

    source: np.ndarray  # (slices, cells)
    arriving: np.ndarray
    leaving: np.ndarray  # after the turn that follows an arrival


@compiled
def _add_shifted(source: np.ndarray, target: np.ndarray, move: np.ndarray, weight: float, column: int) -> None:
    """Add a slice to another, moved by the step's x and z with bilinear interpolation."""
    i, k = int(np.floor(move[0])), int(np.floor(move[2]))
    u, w, one, scale = np.float32(move[0] - i), np.float32(move[2] - k), np.float32(1), np.float32(weight)
    inner = target[PAD * column : len(target) - PAD * column]
    start = (PAD - i) * column - k
    a, b, c, d = source[start:], source[start - 1 :], source[start - column :], source[start - column - 1 :]
    wa, wb, wc, wd = scale * (one - u) * (one - w), scale * (one - u) * w, scale * u * (one - w), scale * u * w
    for cell in range(len(inner)):
        inner[cell] += wa * a[cell] + wb * b[cell] + wc * c[cell] + wd * d[cell]


@compiled
def _weigh(sums: np.ndarray, weights: np.ndarray) -> None:
    for cell in range(len(sums)):
        value = sums[cell] * weights[cell]
        sums[cell] = value if value > np.float32(TINY) else np.float32(0)


@compiled
def sweep(lattice: Lattice, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `arriving` and `leaving` sums of the paths that start in `source` and never run posterior."""
    weights, turns, moves, column = lattice
    arriving, leaving = np.zeros_like(weights), np.zeros_like(weights)
    shallow = np.count_nonzero(moves[:, 1] < 1)  # these directions can step without leaving their slice
    among_shallow = np.ascontiguousarray(turns[:shallow, :shallow])
    for j in range(len(weights)):
        for direction in range(len(moves)):
            move, sums = moves[direction], arriving[j, direction]
            whole, part = int(move[1]), move[1] % 1
            sums += source[j]
            if 0 < whole <= j:
                _add_shifted(leaving[j - whole, direction], sums, move, 1 - part, column)
            if whole < j:
                _add_shifted(leaving[j - whole - 1, direction], sums, move, part, column)
            _weigh(sums, weights[j, direction])
        turned = turns[:shallow] @ arriving[j]
        for _ in range(STEPS_IN_SLICE):
            added = np.zeros_like(turned)
            for direction in range(shallow):
                move, sums = moves[direction], arriving[j, direction]
                _add_shifted(turned[direction], added[direction], move, 1 - move[1], column)
                _weigh(added[direction], weights[j, direction])
                sums += added[direction]
            turned = among_shallow @ added
        np.dot(turns, arriving[j], leaving[j])
    return arriving, leaving


@inlined
def _draw(odds: np.ndarray, random: np.random.Generator) -> int:
    left = random.random() * odds.sum()
    for index in range(len(odds)):
        left -= odds[index]
        if left < 0:
            return index
    return int(np.argmax(odds))


@compiled
def _trace_back(
    lattice: Lattice, sums: Sweep, j: int, cell: int, direction: int, path: np.ndarray, random: np.random.Generator
) -> int:
    """Fill `path` with voxels from a state back to the source, drawn by their weight, and return their number."""
    _, turns, moves, column = lattice
    places, odds, turn_odds = np.empty((8, 2), np.int64), np.empty(9), np.empty(len(moves))
    for count in range(len(path)):
        path[count, 0], path[count, 1], path[count, 2] = cell // column, j, cell % column
        x, y, z = moves[direction, 0], moves[direction, 1], moves[direction, 2]
        for corner in range(8):
            i, m, k = np.floor(x) + (corner & 1), np.floor(y) + (corner >> 1 & 1), np.floor(z) + (corner >> 2)
            places[corner, 0], places[corner, 1] = j - int(m), cell - int(i) * column - int(k)
            weight = (1 - abs(x - i)) * (1 - abs(y - m)) * (1 - abs(z - k))
            odds[corner] = weight * sums.leaving[places[corner, 0], direction, places[corner, 1]] if j >= m else 0
        odds[8] = sums.source[j, cell]
        corner = _draw(odds, random)
        if corner == 8:
            return count + 1
        j, cell = places[corner, 0], places[corner, 1]
        for before in range(len(moves)):
            turn = turns[direction, before]
            turn_odds[before] = turn * sums.arriving[j, before, cell] if turn > 0 else 0
        direction = _draw(turn_odds, random)
    return len(path)


@compiled
def sample(
    lattice: Lattice,
    outward: Sweep,
    back: Sweep,
    reversals: np.ndarray,
    apexes: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one path through each (slice, cell) of `apexes`. Return the voxels of all, and the number in each."""
    first, second = np.empty((MAX_PATH_STEPS, 3), np.float32), np.empty((MAX_PATH_STEPS, 3), np.float32)
    points, counts = np.empty((len(apexes) * 2 * MAX_PATH_STEPS, 3), np.float32), np.empty(len(apexes), np.int64)
    stored = 0
    for number in range(len(apexes)):
        j, cell = apexes[number, 0], apexes[number, 1]
        arrivals = outward.arriving[j, :, cell].copy()
        returning = _draw((reversals @ arrivals).astype(np.float64) * back.arriving[j, :, cell], random)
        leaving = _draw(reversals[returning] * arrivals, random)
        before = _trace_back(lattice, outward, j, cell, leaving, first, random)
        after = _trace_back(lattice, back, j, cell, returning, second, random) - 1
        points[stored : stored + before] = first[:before][::-1]
        points[stored + before : stored + before + after] = second[1 : after + 1]
        counts[number] = before + after
        stored += before + after
    return points[:stored].copy(), counts
