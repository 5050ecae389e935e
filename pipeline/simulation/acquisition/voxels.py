"""Share out each diffusion voxel among tissues and bundles, on a finer grid."""

import numpy as np
from scipy import ndimage

from pipeline.image import Grid
from pipeline.side import Side
from pipeline.simulation.acquisition.signal import Microstructure
from pipeline.simulation.anatomy.model import SimulatedAnatomy
from pipeline.simulation.anatomy.phantom import FLUID, FULL, GREY, MUSCLE, T1, WHITE
from pipeline.simulation.anatomy.temporal_lobe import dispersed_fraction, polar_bundles
from pipeline.simulation.geometry.bundles import Bundle, ball, unit
from pipeline.simulation.geometry.kernels import MOMENTS, add_moments
from pipeline.simulation.geometry.placement import Placement, resampled
from pipeline.simulation.head import BRAIN_CENTRE_MM

COARSEST_SUBVOXEL_MM = 1.5
BRAINSTEM_TOP_MM = -10.0  # below it the template counts much of the peduncle as grey
DAMAGED = T1  # the phantom's last channel is of no use here, and takes the damaged white matter

# The weight of the unnamed fibres: within a named bundle, and where there is none.
BACKGROUND_WEIGHT = (0.08, 0.6)
BACKGROUND_SMOOTHING_MM = 3.0
# How hard unnamed fibres are turned to run along the white matter's surface, in mm²: strongly in a gyrus.
SURFACE_STIFFNESS = 1500.0
# The share of unnamed fibres that cross the others, from least to most, and how far it takes to vary.
CROSSING_SHARE = (0.05, 0.45)
CROSSING_WAVELENGTH_MM = 45.0


def microstructure_of(anatomy: SimulatedAnatomy, placement: Placement, grid: Grid) -> Microstructure:
    factor = int(np.ceil(grid.spacing_mm[0] / COARSEST_SUBVOXEL_MM))
    fine = _subdivided(grid, factor)
    tissues = _tissues(anatomy, placement, fine)
    fractions = _block_mean(tissues, factor)
    fibrous = np.flatnonzero(fractions[..., WHITE] > 0)
    rows = np.zeros(grid.shape, int)
    rows.flat[fibrous] = np.arange(len(fibrous))

    bundles = [bundle.mapped(placement.from_template) for bundle in anatomy.bundles.values()]
    covers = [bundle.cover(fine) for bundle in bundles]
    named, filled = np.zeros(fine.shape, np.float32), np.zeros(fine.shape, np.float32)
    for bundle, (voxels, share, _) in zip(bundles, covers, strict=True):
        named[voxels] += bundle.density * share
        filled[voxels] += share
    within, without = BACKGROUND_WEIGHT
    unnamed = without + (within - without) * np.minimum(filled, 1)
    white_per_weight = tissues[..., WHITE] / (named + unnamed)

    moments = np.zeros((len(fibrous), MOMENTS), np.float32)
    for bundle, (voxels, share, nearest) in zip(bundles, covers, strict=True):
        weights = bundle.density * share * white_per_weight[voxels] / factor**3
        add_moments(moments, rows[tuple(index // factor for index in voxels)], bundle.directions[nearest], weights)
    background = _block_mean(unnamed * white_per_weight, factor).ravel()[fibrous]
    for directions, share in _background_fibres(fractions[..., WHITE], fibrous, grid, placement):
        add_moments(moments, np.arange(len(fibrous)), directions, (share * background).astype(np.float32))
    isotropic, dispersed = np.ascontiguousarray(fractions[..., [GREY, FLUID, MUSCLE, DAMAGED]]), None
    if anatomy.head.realistic_stem:
        dispersed = dispersed_fraction(placement.to_template(grid.points().reshape(-1, 3)[fibrous]))
    return Microstructure(grid, isotropic, fibrous, moments, dispersed)


def _tissues(anatomy: SimulatedAnatomy, placement: Placement, grid: Grid) -> np.ndarray:
    tissues = resampled(anatomy.phantom, grid, placement.to_template)
    tissues /= FULL
    tissues[..., DAMAGED] = 0
    # A loop of unusual shape leaves the whitened stem. It must have fibres there too, or the truth could not be seen.
    for radiation in anatomy.radiations.values():
        _convert(tissues, grid, radiation.loop.mapped(placement.from_template), GREY, WHITE, 0.9)
    for side in Side:
        peduncle = anatomy.bundles[f"peduncle_{side}"]
        in_brainstem = peduncle.where(peduncle.fibres[..., 2] < BRAINSTEM_TOP_MM)
        _convert(tissues, grid, in_brainstem.mapped(placement.from_template), GREY, WHITE, 0.9)
    # Averaging has thinned the template's gyral white matter, in which the pole's fibres run.
    for bundle in polar_bundles().values() if anatomy.head.realistic_stem else ():
        _convert(tissues, grid, bundle.mapped(placement.from_template), GREY, WHITE, 0.7)
    if drop := anatomy.head.fa_drop:
        lesion = ball(drop.centre_mm, drop.radius_mm).mapped(placement.from_template)
        _convert(tissues, grid, lesion, WHITE, DAMAGED, drop.share)
    return tissues


def _convert(tissues: np.ndarray, grid: Grid, where: Bundle, source: int, target: int, share: float) -> None:
    cover = where.cover(grid)
    amount = share * cover.share * tissues[..., source][cover.voxels]
    tissues[..., source][cover.voxels] -= amount
    tissues[..., target][cover.voxels] += amount


def _background_fibres(
    white: np.ndarray, fibrous: np.ndarray, grid: Grid, placement: Placement
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Two smooth fields with their shares: fibres that fan out from the brain's centre, and others across them."""
    voxel_mm = grid.spacing_mm[0]
    slopes = np.gradient(ndimage.gaussian_filter(white, 1 / voxel_mm), voxel_mm)
    structure = np.empty((len(fibrous), 3, 3))
    for a, b in zip(*np.triu_indices(3), strict=True):
        smooth = ndimage.gaussian_filter(slopes[a] * slopes[b], BACKGROUND_SMOOTHING_MM / voxel_mm, truncate=2.5)
        structure[:, a, b] = structure[:, b, a] = smooth.ravel()[fibrous]
    along_surface = np.linalg.inv(np.eye(3) + SURFACE_STIFFNESS * structure)

    points = grid.to_world(np.column_stack(np.unravel_index(fibrous, grid.shape)))
    outward = points - placement.from_template(BRAIN_CENTRE_MM)
    head_axes = placement.head_to_scanner[:3, :3]
    fanning = unit(np.einsum("vab,vb->va", along_surface, outward))
    crossing = unit(np.einsum("vab,vb->va", along_surface, np.cross(fanning, head_axes[:, 0])))
    wave = np.sin(2 * np.pi / CROSSING_WAVELENGTH_MM * outward @ head_axes).mean(axis=1)
    share = np.interp(wave, [-0.7, 0.7], CROSSING_SHARE)
    return [(fanning, 1 - share), (crossing, share)]


def _subdivided(grid: Grid, factor: int) -> Grid:
    to_coarse = np.diag([1 / factor, 1 / factor, 1 / factor, 1.0])
    to_coarse[:3, 3] = (1 / factor - 1) / 2
    return Grid(tuple(factor * count for count in grid.shape), grid.affine @ to_coarse)


def _block_mean(fine: np.ndarray, factor: int) -> np.ndarray:
    corners = (fine[i::factor, j::factor, k::factor] for i, j, k in np.ndindex(factor, factor, factor))
    return np.asarray(sum(corners)) / factor**3
