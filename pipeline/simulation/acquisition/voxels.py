"""Divides each diffusion voxel among tissues and bundles, by way of a finer grid."""

import numpy as np
from scipy import ndimage

from pipeline.image import Grid
from pipeline.side import Side
from pipeline.simulation.acquisition.signal import Microstructure
from pipeline.simulation.anatomy.model import SimulatedAnatomy
from pipeline.simulation.anatomy.phantom import FULL, PhantomChannel
from pipeline.simulation.anatomy.temporal_lobe import dispersed_fraction, polar_bundles
from pipeline.simulation.geometry.bundles import Bundle, ball, unit
from pipeline.simulation.geometry.kernels import MOMENTS, add_moments
from pipeline.simulation.geometry.placement import Placement, resample
from pipeline.simulation.head import BRAIN_CENTRE_MM

COARSEST_SUBVOXEL_MM = 1.5
BRAINSTEM_TOP_MM = -10.0  # below it the template counts much of the peduncle as grey
DAMAGED_CHANNEL = PhantomChannel.T1  # diffusion has no use for this channel, so it holds the damaged white matter

# The weight of the unnamed fibres: within a named bundle, and where there is none.
BACKGROUND_WEIGHT = (0.08, 0.6)
BACKGROUND_SMOOTHING_MM = 3.0
# How hard unnamed fibres are turned to run along the white matter's surface, in mm²: strongly in a gyrus.
SURFACE_STIFFNESS = 1500.0
# The minimum and maximum fraction of unnamed fibres that cross the others, and the wavelength at which it varies.
CROSSING_FRACTION = (0.05, 0.45)
CROSSING_WAVELENGTH_MM = 45.0


def build_microstructure(anatomy: SimulatedAnatomy, placement: Placement, grid: Grid) -> Microstructure:
    """Return the tissue fractions and fibre orientations in each voxel of `grid`."""
    factor = int(np.ceil(grid.spacing_mm[0] / COARSEST_SUBVOXEL_MM))
    fine = _subdivided(grid, factor)
    tissues = _tissues(anatomy, placement, fine)
    fractions = _block_mean(tissues, factor)
    fibrous = np.flatnonzero(fractions[..., PhantomChannel.WHITE] > 0)
    rows = np.zeros(grid.shape, int)
    rows.flat[fibrous] = np.arange(len(fibrous))

    bundles = [bundle.mapped(placement.from_template) for bundle in anatomy.bundles.values()]
    covers = [bundle.cover(fine) for bundle in bundles]
    named, filled = np.zeros(fine.shape, np.float32), np.zeros(fine.shape, np.float32)
    for bundle, (voxels, fraction, _) in zip(bundles, covers, strict=True):
        named[voxels] += bundle.density * fraction
        filled[voxels] += fraction
    within, without = BACKGROUND_WEIGHT
    unnamed = without + (within - without) * np.minimum(filled, 1)
    white_per_weight = tissues[..., PhantomChannel.WHITE] / (named + unnamed)

    moments = np.zeros((len(fibrous), MOMENTS), np.float32)
    for bundle, (voxels, fraction, nearest) in zip(bundles, covers, strict=True):
        weights = bundle.density * fraction * white_per_weight[voxels] / factor**3
        add_moments(moments, rows[tuple(index // factor for index in voxels)], bundle.directions[nearest], weights)
    background = _block_mean(unnamed * white_per_weight, factor).ravel()[fibrous]
    for directions, fraction in _background_fibres(fractions[..., PhantomChannel.WHITE], fibrous, grid, placement):
        add_moments(moments, np.arange(len(fibrous)), directions, (fraction * background).astype(np.float32))
    pools = [PhantomChannel.GREY, PhantomChannel.CSF, PhantomChannel.MUSCLE, DAMAGED_CHANNEL]
    isotropic, dispersed = np.ascontiguousarray(fractions[..., pools]), None
    if anatomy.head.realistic_stem:
        dispersed = dispersed_fraction(placement.to_template(grid.points().reshape(-1, 3)[fibrous]))
    return Microstructure(grid, isotropic, fibrous, moments, dispersed)


def _tissues(anatomy: SimulatedAnatomy, placement: Placement, grid: Grid) -> np.ndarray:
    tissues = resample(anatomy.phantom, grid, placement.to_template)
    tissues /= FULL
    grey, white = PhantomChannel.GREY, PhantomChannel.WHITE
    tissues[..., DAMAGED_CHANNEL] = 0
    # A loop of unusual shape leaves the whitened stem. It must have fibres there too, or the truth could not be seen.
    for radiation in anatomy.radiations.values():
        _convert(tissues, grid, radiation.loop.mapped(placement.from_template), grey, white, 0.9)
    for side in Side:
        peduncle = anatomy.bundles[f"peduncle_{side}"]
        in_brainstem = peduncle.where(peduncle.fibres[..., 2] < BRAINSTEM_TOP_MM)
        _convert(tissues, grid, in_brainstem.mapped(placement.from_template), grey, white, 0.9)
    # Averaging has thinned the template's gyral white matter, in which the pole's fibres run.
    for bundle in polar_bundles().values() if anatomy.head.realistic_stem else ():
        _convert(tissues, grid, bundle.mapped(placement.from_template), grey, white, 0.7)
    if drop := anatomy.head.fa_drop:
        lesion = ball(drop.centre_mm, drop.radius_mm).mapped(placement.from_template)
        _convert(tissues, grid, lesion, white, DAMAGED_CHANNEL, drop.share)
    return tissues


def _convert(
    tissues: np.ndarray, grid: Grid, where: Bundle, source: PhantomChannel, target: PhantomChannel, fraction: float
) -> None:
    """Move a fraction of one channel into another, inside a bundle."""
    cover = where.cover(grid)
    amount = fraction * cover.fraction * tissues[..., source][cover.voxels]
    tissues[..., source][cover.voxels] -= amount
    tissues[..., target][cover.voxels] += amount


def _background_fibres(
    white: np.ndarray, fibrous: np.ndarray, grid: Grid, placement: Placement
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return two smooth direction fields with their fractions: one fans out from the centre, and one crosses it."""
    voxel_mm = grid.spacing_mm[0]
    slopes = np.gradient(ndimage.gaussian_filter(white, 1 / voxel_mm), voxel_mm)
    structure = np.empty((len(fibrous), 3, 3))
    for a, b in zip(*np.triu_indices(3), strict=True):
        smooth = ndimage.gaussian_filter(slopes[a] * slopes[b], BACKGROUND_SMOOTHING_MM / voxel_mm, truncate=2.5)
        structure[:, a, b] = structure[:, b, a] = smooth.ravel()[fibrous]
    along_surface = np.linalg.inv(np.eye(3) + SURFACE_STIFFNESS * structure)

    points = grid.to_world(np.column_stack(np.unravel_index(fibrous, grid.shape)))
    radial = points - placement.from_template(BRAIN_CENTRE_MM)
    head_axes = placement.head_to_scanner[:3, :3]
    fanning = unit(np.einsum("vab,vb->va", along_surface, radial))
    crossing = unit(np.einsum("vab,vb->va", along_surface, np.cross(fanning, head_axes[:, 0])))
    wave = np.sin(2 * np.pi / CROSSING_WAVELENGTH_MM * radial @ head_axes).mean(axis=1)
    fraction = np.interp(wave, [-0.7, 0.7], CROSSING_FRACTION)
    return [(fanning, 1 - fraction), (crossing, fraction)]


def _subdivided(grid: Grid, factor: int) -> Grid:
    to_coarse = np.diag([1 / factor, 1 / factor, 1 / factor, 1.0])
    to_coarse[:3, 3] = (1 / factor - 1) / 2
    return Grid(tuple(factor * count for count in grid.shape), grid.affine @ to_coarse)


def _block_mean(fine: np.ndarray, factor: int) -> np.ndarray:
    corners = (fine[i::factor, j::factor, k::factor] for i, j, k in np.ndindex(factor, factor, factor))
    return np.asarray(sum(corners)) / factor**3
