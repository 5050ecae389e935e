"""Random changes to training slabs: warps, smoothing, noise and channel dropout as published, and T1 contrast.

They are strong, so that a network trained on a few heads, or on simulated ones, serves for others. The published
flips are not needed, because the left hemisphere is always mirrored onto the right.
"""

import torch
from torch.nn import functional

from pipeline.optic_radiation.seed_network.slab import CHANNELS, SHAPE

# Standard deviations.
SHIFT_MM = (1.6, 1.8, 1.5)
STRAIN = 0.06  # scaling, shear and rotation
WARP_MM = 0.6
MISALIGNMENT_MM = (0.5, 1.5, 0.6)  # of the T1; most along the phase encoding. The label stays with the fibres.
LOG_GAMMA = 0.3
LOG_T1_GAIN = 0.12
BIAS_FIELD = 0.08
# Upper limits, of which each slab gets a random fraction.
WHITE_NOISE = 0.06
SMOOTH_NOISE = 0.35
FOD_LOSS = 0.5  # a real tract shares its voxels with CSF and vessels
# The FOD's total is drawn towards this: with one shell, real grey matter reads as white matter without a direction.
EVEN_FOD = 1.0
# How often the T1, or the FOD, is blanked.
DROPPED = 0.08


def augment(channels: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return randomly changed slabs and their labels, cut to size from a batch with margins.

    Random numbers come from torch's generator.
    """
    count = len(channels)
    places = _warped_places(count)
    t1 = _sampled(channels[:, :1], places + torch.randn(count, 1, 1, 1, 3) * torch.tensor(MISALIGNMENT_MM))
    fod = _sampled(channels[:, 1:], places)

    t1 = _smoothed(t1).clamp(min=0) ** torch.exp(LOG_GAMMA * _normal(count))
    t1 = t1 * torch.exp(LOG_T1_GAIN * _normal(count) + BIAS_FIELD * _field(count, 1, (5, 5, 2)))
    t1 = t1 + WHITE_NOISE * _random_fraction(count) * torch.randn_like(t1)
    t1 = t1 + SMOOTH_NOISE / 4 * _random_fraction(count) * _field(count, 1, (10, 10, 3))
    fod = (
        _smoothed(fod)
        * (1.15 - FOD_LOSS * _random_fraction(count))
        * torch.exp(3 * BIAS_FIELD * _field(count, 1, (5, 5, 2)))
    )
    fod[:, :1] = torch.lerp(fod[:, :1], torch.tensor(EVEN_FOD), _random_fraction(count))
    fod = fod + SMOOTH_NOISE * _random_fraction(count) * _field(count, CHANNELS - 1, (10, 10, 3))

    dropped = _random_fraction(count)
    slabs = torch.cat([t1 * (dropped > DROPPED), fod * (dropped < 1 - DROPPED)], dim=1)
    return slabs, (_sampled(labels[:, None], places)[:, 0] > 0.5).float()


def _warped_places(count: int) -> torch.Tensor:
    """Return where to read each voxel of the slab, in voxels from its centre."""
    axes = [torch.arange(size) - (size - 1) / 2 for size in SHAPE]
    places = torch.stack(torch.meshgrid(*axes, indexing="ij"), dim=-1)
    places = torch.einsum("nij,xyzj->nxyzi", torch.eye(3) + STRAIN * torch.randn(count, 3, 3), places)
    shifts = torch.randn(count, 1, 1, 1, 3) * torch.tensor(SHIFT_MM)
    return places + shifts + WARP_MM * _field(count, 3, (4, 4, 2)).movedim(1, -1)


def _sampled(volumes: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    # grid_sample wants the last axis first, and -1 to 1 across the volume.
    scaled = (2 * places / torch.tensor(volumes.shape[2:])).flip(-1)
    return functional.grid_sample(volumes, scaled, padding_mode="border", align_corners=False)


def _smoothed(volumes: torch.Tensor) -> torch.Tensor:
    blurred = functional.avg_pool3d(volumes, 3, 1, 1, count_include_pad=False)
    return torch.lerp(volumes, blurred, _random_fraction(len(volumes)) ** 2)


def _field(count: int, channels: int, knots: tuple[int, int, int]) -> torch.Tensor:
    return functional.interpolate(torch.randn(count, channels, *knots), SHAPE, mode="trilinear", align_corners=True)


def _normal(count: int) -> torch.Tensor:
    return torch.randn(count, 1, 1, 1, 1)


def _random_fraction(count: int) -> torch.Tensor:
    return torch.rand(count, 1, 1, 1, 1)
