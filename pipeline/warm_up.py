"""Runs each kernel of the default analysis once on a few voxels, so that numba compiles and caches it.

numba compiles for the types that it is given, so every kernel is reached through the function that the analysis calls.
"""

from contextlib import suppress

import numpy as np

from pipeline.anatomy.registration.metrics import mutual_information
from pipeline.diffusion.csd import Fods, deconvolve
from pipeline.diffusion.responses import Responses
from pipeline.diffusion.sphere import ORDER_OF_COEFFICIENT, harmonics, hemisphere
from pipeline.diffusion.tensor import fit_tensors
from pipeline.findings import Refusal
from pipeline.image import Grid, Image
from pipeline.masks.density import density
from pipeline.pathways.loading import OPTIC_RADIATION, load_recipes
from pipeline.preprocessing.checks.gradients import check_gradients
from pipeline.preprocessing.denoise import denoise
from pipeline.preprocessing.motion.eddy import fit_motion
from pipeline.result import Tract
from pipeline.result_folder.thinning import thinned
from pipeline.side import Side
from pipeline.tracking.field import FibreField
from pipeline.tracking.path_sum import sum_paths
from pipeline.tracking.recipe import EXCLUSION, TRACKING_MASK, Recipe
from pipeline.tracking.rois import RIM_VOXELS, Rois
from pipeline.tracking.tracker import Tracker

_GRID = Grid((9, 9, 9), np.eye(4))
_DIRECTIONS = 30


def compile_kernels() -> None:
    """Compile the kernels in the order in which an analysis needs them. Those in numba's cache are only loaded."""
    recipe = load_recipes(["optic-radiation"])[OPTIC_RADIATION]
    inside = np.pad(np.ones(np.array(_GRID.shape) - 2 * RIM_VOXELS, dtype=bool), RIM_VOXELS)
    _preprocess(Image(inside, _GRID.affine))
    field = _fibres(inside)
    _track(recipe, field)
    paths = sum_paths(recipe.searches["loop"], field.image(field.fods.coefficients), inside, inside, inside)
    streamlines = paths.sample(paths.apexes, 2, seed=0)
    density(streamlines, _GRID)
    thinned(Tract(OPTIC_RADIATION, Side.RIGHT, Image(inside, _GRID.affine), streamlines), np.eye(4), tolerance_mm=0.5)


def _preprocess(brain: Image) -> None:
    """Run the kernels of T1 processing and of diffusion preprocessing on noise."""
    random, bvecs = np.random.default_rng(0), hemisphere(_DIRECTIONS)
    volumes = random.random((_DIRECTIONS, *_GRID.shape), np.float32)
    for precision in (np.float32, np.float64):
        brain.sample(np.zeros((2, 3), precision))
    mutual_information(volumes[0].ravel(), volumes[1].ravel())
    denoise(volumes, brain.data)
    fit_motion([brain.with_data(volume) for volume in volumes], bvecs, brain, bvecs[0])
    with suppress(Refusal):
        check_gradients(brain.with_data(random.random((*_GRID.shape, 3, 3), np.float32)), brain)


def _fibres(inside: np.ndarray) -> FibreField:
    """Fit a few voxels, and return a field in which fibres run every way."""
    count = int(inside.sum())
    bvals, bvecs = np.r_[0.0, np.full(_DIRECTIONS, 1000.0)], np.vstack([np.zeros(3), hemisphere(_DIRECTIONS)])
    signal = np.tile(np.exp(-0.001 * bvals), (count, 1))
    white = np.ones((2, ORDER_OF_COEFFICIENT.max() // 2 + 1))
    deconvolve(signal, bvals, bvecs, Responses(white, np.array([1.0, 0.5]), np.array([1.0, 0.1])))
    even = np.tile(harmonics(bvecs[1:]).mean(axis=0).astype(np.float32), (count, 1))
    return FibreField(_GRID, inside, Fods(even, np.zeros(count), np.zeros(count)), fit_tensors(signal, bvals, bvecs))


def _track(recipe: Recipe, field: FibreField) -> None:
    masks = dict.fromkeys([TRACKING_MASK, *recipe.regions], field.inside) | {EXCLUSION: np.zeros_like(field.inside)}
    tracker = Tracker(recipe, Rois(Side.RIGHT, _GRID, masks, _GRID.points()), field)
    tracker.track(next(iter(recipe.routes)), attempts=2)
