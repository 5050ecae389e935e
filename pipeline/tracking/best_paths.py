"""The best-supported path between two regions through every voxel, by Dijkstra's search over place and direction.

Random streamlines seldom find a turn that has to cross a straighter neighbour, however well the data show it. A search
finds it if it is there. A path pays for each millimetre along which the FOD is weak, and a little for bending; where
the FOD is strong it pays nothing, so a long loop costs no more than a short one.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.diffusion.sphere import hemisphere
from pipeline.streamlines import Streamlines
from pipeline.threads import in_threads
from pipeline.tracking.field import AMPLITUDE_OF_BYTE, DIRECTIONS, FibreField, turns_within
from pipeline.tracking.kernel import compiled
from pipeline.tracking.recipe import Search
from pipeline.tracking.regions import REGION_VOXEL_MM, Regions

# Paths keep their exact position and direction. Only the cheapest survives in each voxel and coarse heading.
_HALF = 96
HEADINGS = np.concatenate([hemisphere(_HALF), -hemisphere(_HALF)])
# Paths leave both ends at least this steeply forward, and count as turning where they are no steeper than this.
FORWARD_SINE = 0.3


class _Rules(NamedTuple):
    cells: np.ndarray  # each voxel's number; -1 where no path may go
    rows: np.ndarray
    to_rows: np.ndarray
    amplitudes: np.ndarray
    weakness_cost: np.ndarray  # of a step, by amplitude byte
    moves: np.ndarray
    turns: np.ndarray
    turn_cost: np.ndarray
    headings: np.ndarray  # of each direction
    limit: float


class _Tree(NamedTuple):
    """The cheapest way to each state, which is a cell and a heading."""

    cost: np.ndarray
    position: np.ndarray
    parent: np.ndarray


@dataclass(frozen=True, eq=False)
class TurningPaths:
    """For each voxel in which a path can turn from forward to backward, the cheapest such path."""

    streamlines: Streamlines
    costs: np.ndarray


def turning_paths(search: Search, regions: Regions, field: FibreField, strong: float) -> TurningPaths:
    """`strong` is the FOD amplitude from which a step is free."""
    allowed = regions.masks[search.within] & regions.open
    rules = _rules(search, allowed, regions, field, strong)
    forward = np.flatnonzero(DIRECTIONS[:, 1] > FORWARD_SINE)
    ends = [np.argwhere(regions.masks[name] & allowed) for name in (search.start, search.end)]
    outward, homeward = in_threads(lambda voxels: _Tree(*_sweep(rules, voxels, forward)), ends)

    cells = rules.cells[regions.masks[search.turn_in] & allowed].astype(np.int64)
    towards = np.multiply(search.turn_towards, [regions.side.sign, 1, 1])
    level = np.flatnonzero((np.abs(HEADINGS[:, 1]) <= FORWARD_SINE) & (HEADINGS @ towards > 0))
    out_states = cells[:, None] * len(HEADINGS) + level
    home_states = cells[:, None] * len(HEADINGS) + (level + _HALF) % len(HEADINGS)
    totals = outward.cost[out_states] + homeward.cost[home_states]
    best = np.flatnonzero(totals.min(axis=1) <= search.cost_limit)
    chosen = (best, totals[best].argmin(axis=1))
    lines = []
    for out_state, home_state in zip(out_states[chosen], home_states[chosen], strict=True):
        first, second = _trail(outward, out_state), _trail(homeward, home_state)
        lines.append(regions.grid.to_world(np.vstack([first[:0:-1], (first[0] + second[0]) / 2, second[1:]])))
    return TurningPaths(Streamlines.of(lines), totals[chosen])


def _rules(search: Search, allowed: np.ndarray, regions: Regions, field: FibreField, strong: float) -> _Rules:
    cells = np.full(allowed.shape, -1, dtype=np.int32)
    cells[allowed] = np.arange(np.count_nonzero(allowed))
    turns = turns_within(search.turn_degrees)
    degrees = np.degrees(np.arccos(np.clip(np.einsum("di,dti->dt", DIRECTIONS, DIRECTIONS[turns]), -1, 1)))
    weakness = np.log(np.maximum(strong / np.maximum(AMPLITUDE_OF_BYTE, 1e-9), 1))
    return _Rules(
        cells=cells,
        rows=field.rows,
        to_rows=field.to_rows(regions.grid),
        amplitudes=field.amplitudes,
        weakness_cost=np.where(
            weakness > -np.log(search.cutoff_share), search.cost_limit, search.step_mm * weakness
        ).astype(np.float32),
        moves=(DIRECTIONS * search.step_mm / REGION_VOXEL_MM).astype(np.float32),
        turns=turns,
        turn_cost=(search.turn_cost * (degrees / search.turn_degrees) ** 2).astype(np.float32),
        headings=(DIRECTIONS @ HEADINGS.T).argmax(axis=1),
        limit=search.cost_limit,
    )


def _trail(tree: _Tree, state: int) -> np.ndarray:
    states = [state]
    while tree.parent[states[-1]] >= 0:
        states.append(tree.parent[states[-1]])
    return tree.position[states]


@compiled
def _sweep(rules: _Rules, voxels: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells, rows, to_rows, amplitudes, weakness_cost, moves, turns, turn_cost, headings, limit = rules
    count = (cells.max() + 1) * 2 * _HALF
    cost = np.full(count, np.float32(2 * limit))
    position, parent = np.empty((count, 3), dtype=np.float32), np.empty(count, dtype=np.int32)
    direction_of = np.empty(count, dtype=np.int16)
    queue = [_entry(np.float32(0), 0) for _ in range(0)]
    for voxel in voxels:
        for direction in directions:
            state = cells[voxel[0], voxel[1], voxel[2]] * 2 * _HALF + headings[direction]
            if cost[state] > 0:
                cost[state], position[state], parent[state], direction_of[state] = 0, voxel, -1, direction
                heapq.heappush(queue, _entry(np.float32(0), state))

    settled = np.zeros(count, dtype=np.bool_)
    ahead = np.empty(turns.shape[1], dtype=np.float32)
    while queue:
        state = heapq.heappop(queue) & 0xFFFFFFFF
        if settled[state]:
            continue
        settled[state] = True
        direction = direction_of[state]
        x = position[state, 0] + moves[direction, 0]
        y = position[state, 1] + moves[direction, 1]
        z = position[state, 2] + moves[direction, 2]
        cell = cells[int(x + 0.5), int(y + 0.5), int(z + 0.5)]
        if cell < 0:
            continue
        _interpolate(rows, to_rows, amplitudes, x, y, z, turns[direction], ahead)
        for turn in range(len(ahead)):
            total = cost[state] + turn_cost[direction, turn] + weakness_cost[int(ahead[turn])]
            if total >= limit:
                continue
            following = cell * 2 * _HALF + headings[turns[direction, turn]]
            if total < cost[following] and not settled[following]:
                cost[following], parent[following], direction_of[following] = total, state, turns[direction, turn]
                position[following, 0], position[following, 1], position[following, 2] = x, y, z
                heapq.heappush(queue, _entry(total, following))
    return cost, position, parent


@compiled
def _entry(cost: float, state: int) -> int:
    """Cost and state in one integer, which a heap orders faster than a pair."""
    return int(cost * 2**20) << 32 | state


@compiled
def _interpolate(
    rows: np.ndarray,
    to_rows: np.ndarray,
    amplitudes: np.ndarray,
    x: float,
    y: float,
    z: float,
    directions: np.ndarray,
    out: np.ndarray,
) -> None:
    u, v, w = x * to_rows[0] + to_rows[1], y * to_rows[0] + to_rows[2], z * to_rows[0] + to_rows[3]
    i, j, k = int(u), int(v), int(w)
    axis_of = np.uint32(amplitudes.shape[1] - 1)
    out[:] = 0
    for corner in range(8):
        di, dj, dk = corner & 1, corner >> 1 & 1, corner >> 2
        row = np.uint32(rows[i + di, j + dj, k + dk])
        weight = np.float32((1 - abs(i + di - u)) * (1 - abs(j + dj - v)) * (1 - abs(k + dk - w)))
        for index in range(len(out)):
            out[index] += weight * np.float32(amplitudes[row, directions[index] & axis_of])
