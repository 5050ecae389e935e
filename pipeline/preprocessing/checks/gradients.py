"""Checks the gradient table against the data: the right table gives the longest fibres (Jeurissen et al. 2014)."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from pipeline.findings import Finding, Refusal, refused, review
from pipeline.image import Image
from pipeline.numerics.jit import compiled

SEEDS = 3000
STEP_MM = 2.0
MAX_STEPS = 30
# Fibres are followed through the most anisotropic part of the brain, and end at a sharper turn than this.
FIBROUS_FRACTION = 0.3
MIN_TURN_COSINE = np.cos(np.radians(30))
# A table wins clearly when its fibres are this much longer than those of every table unlike it.
CLEAR_LEAD = 1.08
# With directions in the wrong order, or none in the data, the best table is hardly better than the typical one.
MIN_LEAD_OVER_TYPICAL = 1.15
# Tables within this angle of each other are the same mistake, made in the slab's axes or in the patient's.
SIMILAR_DEG = 40.0


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """The flip or swap of axes that the gradient table needs, if any, and the evidence for it."""

    change: np.ndarray  # 3×3, which takes a given direction to the right one
    description: str
    lead: float  # the chosen table's fibre length over that of its best rival
    findings: tuple[Finding, ...] = ()


def check_gradients(anisotropy: Image, brain: Image) -> GradientCheck:
    """Try every flip and swap of the gradient axes, and return the one that gives the longest fibres.

    `anisotropy` is the signal's traceless quadratic form (x, y, z, 3, 3) under the given table. Raises `Refusal` if the
    given table does not fit the images and no other clearly does.
    """
    candidates = _candidates(brain.affine[:3, :3] / brain.grid.spacing_mm)
    fibres = _fibre_directions(anisotropy, brain)
    lengths = _mean_lengths_mm(fibres, [change for change, _ in candidates])

    def lead_of(table: int) -> float:
        rivals = [not _are_similar(candidates[table][0], change) for change, _ in candidates]
        return float(lengths[table] / lengths[rivals].max())

    best = int(np.argmax(lengths))
    best = 0 if _are_similar(candidates[best][0], np.eye(3)) else best
    (change, description), lead = candidates[best], lead_of(best)
    if lead >= CLEAR_LEAD and best == 0:
        return GradientCheck(change, description, lead)
    if lead >= CLEAR_LEAD:
        message = (
            f"The gradient table does not fit the images. It was used with {description}, which gives fibres "
            f"{lengths[best] / lengths[0]:.1f} times as long. Check the tracts' shape, and the series' export."
        )
        return GradientCheck(change, description, lead, (review("gradients_mended", message),))
    if lengths[best] < CLEAR_LEAD * lengths[0] and lengths[0] >= MIN_LEAD_OVER_TYPICAL * np.median(lengths):
        message = (
            "The images could not confirm the gradient table: one with an axis flipped or swapped fits about as well. "
            "It was used as given. Check the tracts' shape."
        )
        return GradientCheck(*candidates[0], lead_of(0), (review("gradients_unconfirmed", message),))
    message = (
        "The gradient table does not fit the images, and no flip or swap of its axes clearly does. "
        "Send the original series from the scanner, with its own directions in their own order."
    )
    raise Refusal(refused("bad_gradients", message))


def _candidates(slab_axes: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """Return each flip and swap with its description, the given table first.

    Negating all three axes changes nothing, so one negation at a time covers all cases.
    """
    left, _, right = np.linalg.svd(slab_axes)
    frames = {"the slab's": left @ right, "the patient's": np.eye(3)}
    candidates: list[tuple[np.ndarray, str]] = []
    for (owner, frame), order, negated in product(frames.items(), permutations(range(3)), (None, 0, 1, 2)):
        signs = np.where(np.arange(3) == negated, -1.0, 1.0)
        change = frame @ (signs[:, None] * np.eye(3)[list(order)]) @ frame.T
        axes = ", ".join("-" * (int(sign) < 0) + "xyz"[axis] for sign, axis in zip(signs, order, strict=True))
        if not any(np.allclose(change, other, atol=0.02) for other, _ in candidates):
            candidates.append((change, f"{owner} axes x, y, z read as {axes}" if candidates else "no change"))
    return candidates


def _are_similar(one: np.ndarray, other: np.ndarray) -> bool:
    between = one @ other.T
    return bool(np.trace(between) * np.linalg.det(between) > 1 + 2 * np.cos(np.radians(SIMILAR_DEG)))


def _fibre_directions(anisotropy: Image, brain: Image) -> Image:
    """Return the direction of lowest signal in each voxel, or zero where there is no clear fibre."""
    strength = np.linalg.norm(anisotropy.data, axis=(3, 4))
    fibrous = brain.data & (strength >= np.quantile(strength[brain.data], 1 - FIBROUS_FRACTION))
    directions = np.zeros((*fibrous.shape, 3), np.float32)
    directions[fibrous] = np.linalg.eigh(anisotropy.data[fibrous])[1][..., 0]
    return brain.with_data(directions)


def _mean_lengths_mm(fibres: Image, changes: list[np.ndarray]) -> np.ndarray:
    voxels = np.argwhere(fibres.data.any(axis=3))
    seeds = np.ascontiguousarray(voxels[np.linspace(0, len(voxels) - 1, SEEDS).astype(int)])
    to_voxels = STEP_MM * np.linalg.inv(fibres.affine[:3, :3])
    return np.array([1 + _count_steps(fibres.data, seeds, to_voxels @ change) for change in changes]) * STEP_MM / SEEDS


@compiled
def _count_steps(directions: np.ndarray, seeds: np.ndarray, to_voxels: np.ndarray) -> int:
    """Return how many steps the fibres run, both ways from each seed. `to_voxels` turns a direction into a step."""
    steps, at = 0, np.empty(3)
    for start in range(2 * len(seeds)):
        seed, sign = seeds[start // 2], 1.0 - 2 * (start % 2)
        at[0], at[1], at[2] = seed[0], seed[1], seed[2]
        x, y, z = directions[seed[0], seed[1], seed[2]]
        for _ in range(MAX_STEPS):
            for axis in range(3):
                at[axis] += sign * (to_voxels[axis, 0] * x + to_voxels[axis, 1] * y + to_voxels[axis, 2] * z)
            i, j, k = round(at[0]), round(at[1]), round(at[2])
            if not (0 <= i < directions.shape[0] and 0 <= j < directions.shape[1] and 0 <= k < directions.shape[2]):
                break
            cosine = sign * (directions[i, j, k, 0] * x + directions[i, j, k, 1] * y + directions[i, j, k, 2] * z)
            if not abs(cosine) > MIN_TURN_COSINE:
                break
            x, y, z = directions[i, j, k, 0], directions[i, j, k, 1], directions[i, j, k, 2]
            steps, sign = steps + 1, np.sign(cosine)
    return steps
