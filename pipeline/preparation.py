"""The work that every method and pathway shares: anatomy, corrected diffusion, and the tissues' responses."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from pipeline.anatomy.t1_processing import Anatomy, process_t1
from pipeline.core.scans import Scans
from pipeline.diffusion.csd import deconvolve
from pipeline.diffusion.responses import Responses, estimate_responses
from pipeline.diffusion.tensor import fit_tensors
from pipeline.findings import Finding
from pipeline.image import Grid, Image, grid_around
from pipeline.preprocessing import Corrected, align_to_t1, preprocess_diffusion
from pipeline.runtime.background import in_background
from pipeline.runtime.cache import load_or_compute
from pipeline.runtime.progress import Progress
from pipeline.side import Side
from pipeline.tracking.field import FibreField
from pipeline.tracking.recipe import TRACKING_MASK, Recipe
from pipeline.tracking.rois import Rois, place_rois
from pipeline.tracking.tracker import Tracker

# Fibres are modelled on a grid finer than the data's, which lets the tracker follow a tighter turn.
FIELD_VOXEL_MM = 1.5
RESPONSE_VOXELS = 12_000  # candidates for each tissue
PURE_FRACTION = 0.75
_ANATOMY_CODE = ("anatomy/*.py", "image.py")
_PREPARING_CODE = (*_ANATOMY_CODE, "preparation.py", "core/scans.py", "preprocessing/**/*.py", "diffusion/*.py")


@dataclass(frozen=True, eq=False)
class Preparation:
    anatomy: Anatomy
    diffusion: Corrected
    responses: Responses

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*self.anatomy.findings, *self.diffusion.findings)

    def tracker(self, recipe: Recipe, side: Side, supplied: Mapping[str, Image] = {}) -> Tracker:
        regions = place_rois(recipe, side, self.anatomy, supplied)
        return Tracker(recipe, regions, self.fibres(regions))

    def fibres(self, regions: Rois) -> FibreField:
        """FODs and tensors, only where the regions' recipe can reach."""
        reach = regions.image(TRACKING_MASK)
        grid = grid_around(reach.occupied_points(), FIELD_VOXEL_MM, 3 * FIELD_VOXEL_MM, self.anatomy.to_head)
        points = grid.points()
        inside = reach.with_data(ndimage.binary_dilation(reach.data)).sample(points, order=0)
        inside[inside] = self.diffusion.covers(points[inside])
        signal = self.diffusion.sample(points[inside])
        bvals, bvecs = self.diffusion.bvals, self.diffusion.bvecs @ self.anatomy.to_head[:3, :3].T
        fods = deconvolve(signal, bvals, bvecs, self.responses)
        return FibreField(grid, inside, fods, fit_tensors(signal, bvals, bvecs))

    def fa(self, grid: Grid) -> Image:
        """Fractional anisotropy over the brain."""
        points = grid.points()
        inside = self.anatomy.brain.sample(points, order=0)
        fa = np.zeros(grid.shape, dtype=np.float32)
        fa[inside] = fit_tensors(self.diffusion.sample(points[inside]), self.diffusion.bvals, self.diffusion.bvecs).fa
        return Image(fa, grid.affine)


def prepare(scans: Scans, step: Progress, cache: Path | None = None) -> Preparation:
    step("preparing")
    inputs = (scans.t1, scans.diffusion, scans.companions, scans.field_map, scans.preprocessed)
    return load_or_compute(cache, "preparation", _PREPARING_CODE, inputs, lambda: _prepare(scans, step, cache))


def _kept_anatomy(t1: Image, cache: Path | None) -> Anatomy:
    return load_or_compute(cache, "anatomy", _ANATOMY_CODE, t1, lambda: process_t1(t1))


def _prepare(scans: Scans, step: Progress, cache: Path | None) -> Preparation:
    with in_background(_kept_anatomy, scans.t1, cache) as finished_anatomy:
        motion_corrected = preprocess_diffusion(scans, step)
        step("anatomy")
        anatomy = finished_anatomy()
    diffusion = align_to_t1(motion_corrected, anatomy.t1, anatomy.brain, anatomy.tissues, step)
    step("tissue responses")
    return Preparation(anatomy, diffusion, tissue_responses(anatomy, diffusion))


def tissue_responses(anatomy: Anatomy, diffusion: Corrected) -> Responses:
    # CSF at the brain's surface is too thin to fill a diffusion voxel.
    deep = ndimage.binary_erosion(anatomy.brain.data, iterations=3)
    random = np.random.default_rng(0)
    points, tissue = [], []
    for kind, fraction in enumerate(np.moveaxis(anatomy.tissues.data, 3, 0)):
        candidates = anatomy.brain.with_data(deep & (fraction > PURE_FRACTION)).occupied_points()
        candidates = candidates[random.permutation(len(candidates))[:RESPONSE_VOXELS]]
        points.append(candidates[diffusion.covers(candidates)])
        tissue.append(np.full(len(points[-1]), kind))
    signal = diffusion.sample(np.concatenate(points))
    return estimate_responses(signal, np.concatenate(tissue), diffusion.bvals, diffusion.bvecs)
