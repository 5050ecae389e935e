"""The work that every method and pathway shares: T1 processing, diffusion preprocessing and the tissue responses."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from pipeline.anatomy.t1_processing import Anatomy, Segmentation, process_t1
from pipeline.core.scans import Scans
from pipeline.core.tissue import Tissue
from pipeline.diffusion.csd import Fods, deconvolve
from pipeline.diffusion.responses import Responses, estimate_responses
from pipeline.diffusion.tensor import fit_tensors
from pipeline.findings import Finding
from pipeline.image import Image, grid_around
from pipeline.preprocessing import Corrected, align_to_t1, preprocess_diffusion
from pipeline.runtime.background import Report, in_background
from pipeline.runtime.cache import Outcome, load_or_compute
from pipeline.runtime.exclusion import one_at_a_time
from pipeline.runtime.progress import Progress
from pipeline.runtime.threads import one_blas_thread
from pipeline.side import Side
from pipeline.tracking.field import FibreField
from pipeline.tracking.recipe import TRACKING_MASK, Recipe
from pipeline.tracking.rois import Rois, place_rois
from pipeline.tracking.tracker import Tracker

# Fibres are modelled on a grid finer than the data's, which lets the tracker follow a tighter turn.
FIELD_VOXEL_MM = 1.5
RESPONSE_VOXELS = 12_000  # candidates for each tissue
PURE_FRACTION = 0.75
# The source files whose text is part of each cache key. A test checks that they hold all that each step imports.
ANATOMY_SOURCES = (
    "anatomy/**/*.py",
    "core/*.py",
    "numerics/*.py",
    "runtime/*.py",
    "findings.py",
    "image.py",
    "side.py",
)
PREPARATION_SOURCES = (*ANATOMY_SOURCES, "preparation.py", "preprocessing/**/*.py", "diffusion/**/*.py", "io/**/*.py")
ALL_SOURCES = ("**/*.py", "**/*.toml", "**/*.pt")
TRACKING_CACHE = "tracking"  # the folder within a cache for what is computed from the preparation


@dataclass(frozen=True, eq=False)
class Preparation:
    """The processed T1, the preprocessed diffusion data and the tissue responses of one study."""

    anatomy: Anatomy
    diffusion: Corrected
    responses: Responses
    cache: Path | None = None  # the folder in which it is cached, with what is computed from it

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings of T1 processing and of preprocessing."""
        return (*self.anatomy.findings, *self.diffusion.findings)

    def tracker(self, recipe: Recipe, side: Side, user_rois: Mapping[str, Image] = {}) -> Tracker:
        """Place a recipe's ROIs on one side, fit the fibres in its tracking mask, and return the tracker."""
        rois = place_rois(recipe, side, self.anatomy, user_rois)
        return Tracker(recipe, rois, self.fibres(rois))

    def fibres(self, rois: Rois) -> FibreField:
        """Fit FODs and tensors inside the tracking mask of `rois`, and return them."""
        reach = rois.image(TRACKING_MASK)
        grid = grid_around(reach.occupied_points(), FIELD_VOXEL_MM, 3 * FIELD_VOXEL_MM, self.anatomy.to_head)
        points = grid.points()
        inside = reach.with_data(ndimage.binary_dilation(reach.data)).sample(points, order=0)
        inside[inside] = self.diffusion.covers(points[inside])
        signal = self.diffusion.sample(points[inside])
        bvecs = self.diffusion.bvecs @ self.anatomy.to_head[:3, :3].T
        fods = self.fods(f"{rois.side}-field", signal, bvecs)
        return FibreField(grid, inside, fods, fit_tensors(signal, self.diffusion.bvals, bvecs))

    def fods(self, name: str, signal: np.ndarray, bvecs: np.ndarray) -> Fods:
        """Return the FODs of the signal, in the axes of `bvecs`. The cache keeps the latest under each `name`."""
        inputs = (signal, self.diffusion.bvals, bvecs, self.responses)
        return self.cached(f"{name}-fods", inputs, partial(deconvolve, *inputs))

    def cached(self, kind: str, inputs: object, make: Callable[[], Outcome]) -> Outcome:
        """Return `make()`, or what it gave a run that had the same cache, the same pipeline and the same `inputs`."""
        folder = self.cache / TRACKING_CACHE if self.cache and os.access(self.cache, os.W_OK) else None
        with one_at_a_time(folder, kind):
            return load_or_compute(folder, kind, ALL_SOURCES, inputs, make)


def prepare(scans: Scans, step: Progress, cache: Path | None = None) -> Preparation:
    """Process the T1, preprocess the diffusion data, and estimate the tissue responses.

    The outcome is read from the folder `cache` if the same code made it from the same scans. Raises `Refusal` if the
    scans cannot give a safe result.
    """
    step("preparing")
    inputs = (scans.t1, scans.diffusion, scans.companions, scans.field_map, scans.preprocessed)
    compute = partial(_prepare, scans, step, cache)
    return replace(load_or_compute(cache, "preparation", PREPARATION_SOURCES, inputs, compute), cache=cache)


def load_anatomy(t1: Image, cache: Path | None = None, on_segmented: Report = lambda _: None) -> Anatomy:
    """Return the T1's processing alone. It shares its entry in `cache` with `prepare`, and each waits for the other.

    Raises `Refusal` if the image is not a usable T1.
    """
    with one_blas_thread(), one_at_a_time(cache, "anatomy"):
        return load_or_compute(cache, "anatomy", ANATOMY_SOURCES, t1, lambda: process_t1(t1, on_segmented))


def _prepare(scans: Scans, step: Progress, cache: Path | None) -> Preparation:
    with in_background(partial(load_anatomy, scans.t1, cache)) as t1_processing:
        motion_corrected = preprocess_diffusion(scans, step)
        step("anatomy")
        segmented: Segmentation = t1_processing.interim()
        try:
            diffusion = align_to_t1(motion_corrected, segmented.t1, segmented.brain, segmented.tissues, step)
            step("tissue responses")
            responses = tissue_responses(segmented, diffusion)
        except Exception:
            t1_processing.outcome()  # an unusable T1 is the cause to report, not what it made fail
            raise
        del motion_corrected, segmented
        step("anatomy")
        return Preparation(t1_processing.outcome(), diffusion, responses)


def tissue_responses(anatomy: Segmentation, diffusion: Corrected) -> Responses:
    """Estimate each tissue's response function from voxels that the T1 shows as nearly pure."""
    # CSF at the brain's surface is too thin to fill a diffusion voxel.
    deep = ndimage.binary_erosion(anatomy.brain.data, iterations=3)
    random = np.random.default_rng(0)
    points, tissue = [], []
    for kind in Tissue:
        fraction = anatomy.tissues.data[..., kind]
        candidates = anatomy.brain.with_data(deep & (fraction > PURE_FRACTION)).occupied_points()
        candidates = candidates[random.permutation(len(candidates))[:RESPONSE_VOXELS]]
        points.append(candidates[diffusion.covers(candidates)])
        tissue.append(np.full(len(points[-1]), kind.value))
    signal = diffusion.sample(np.concatenate(points))
    return estimate_responses(signal, np.concatenate(tissue), diffusion.bvals, diffusion.bvecs)
