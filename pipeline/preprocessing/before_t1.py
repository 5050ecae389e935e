"""The corrections that need no T1."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pipeline.core.scans import B0_THRESHOLD, FieldMap, Scans
from pipeline.findings import Finding, Refusal, note, refused
from pipeline.image import Grid, Image, transform
from pipeline.preprocessing.already_preprocessed import FIELD_MAP_UNUSED, SKIPPED, TAKEN_ON_TRUST
from pipeline.preprocessing.checks import quality
from pipeline.preprocessing.checks.gradients import check_gradients
from pipeline.preprocessing.denoise import denoise
from pipeline.preprocessing.extra_series import ExtraSeries, classify_extra_series, readout_ratio
from pipeline.preprocessing.motion.eddy import Motion
from pipeline.preprocessing.motion.shells import chain_shells, estimate_motion_by_shell, mean_image
from pipeline.preprocessing.registration.distortion import Distortion
from pipeline.preprocessing.registration.masks import box_around, brain_of, erode, points_in
from pipeline.preprocessing.registration.spline import Spline, blur
from pipeline.preprocessing.series import DiffusionSeries
from pipeline.preprocessing.susceptibility.reverse_phase import estimate_from_pair
from pipeline.runtime.threads import in_threads

# What lies further from the brain is left out, to save memory. The eyes lie within it.
KEPT_AROUND_BRAIN_MM = 36.0
# Voxels with this share of the brain's unweighted signal hold tissue, and are worth denoising.
TISSUE_SHARE = 0.2
LEAST_BRAIN_ML = 100.0


@dataclass(frozen=True, eq=False)
class MotionCorrected:
    """Images show the head at the mean pose of the unweighted volumes, still distorted by susceptibility."""

    volumes: tuple[Spline, ...]
    poses: np.ndarray
    bvals: np.ndarray
    bvecs: np.ndarray
    kept: np.ndarray
    slab: Grid
    brain: Image
    channels: tuple[Image, ...]  # to compare with the T1: mean b0, mean weighted signal, anisotropy
    noise: Image
    phase_axis: int
    phase_axis_known: bool
    phase_sign: int | None
    mm_per_hz: float | None
    by_reverse_series: Distortion | None
    field_map: FieldMap | None
    findings: tuple[Finding, ...]
    applied: Mapping[str, Any]
    preprocessed: bool = False
    reverse_looks_alike: bool = False  # the reverse series shows no distortion, so its polarity may be mislabelled


# How a BLAS library splits a sum between threads changes its last digits.
@threadpool_limits.wrap(limits=1, user_api="blas")
def preprocess_diffusion(scans: Scans, progress: Callable[[str], None]) -> MotionCorrected:
    progress("diffusion series")
    main = DiffusionSeries.of(scans.diffusion)
    quality.require_volumes(main.scan.bvals, main.grid)
    brain = _brain(main)
    roles = classify_extra_series(
        main, [DiffusionSeries.of(scan) for scan in scans.companions], brain, scans.preprocessed
    )
    box = box_around(brain, KEPT_AROUND_BRAIN_MM)
    brain = brain.cropped(box)
    data, bvals, bvecs = _stacked([(main, 1.0), *roles.merged], box)
    quality.require_directions(bvals, bvecs)

    progress("noise level" if scans.preprocessed else "denoising")
    denoised, noise = denoise(data, _tissue(brain.with_data(data[np.argmin(bvals)]), brain))
    images = [brain.with_data(volume) for volume in (data if scans.preprocessed else denoised)]
    del data, denoised

    if scans.preprocessed:
        movement, sound = Motion.none(len(images)), np.ones(len(images), bool)
    else:
        progress("motion and eddy currents")
        movement, sound = estimate_motion_by_shell(images, bvals, bvecs, brain, main.phase_direction)
    kept, spoilt = np.flatnonzero(sound), np.flatnonzero(~sound)
    bvals, bvecs = bvals[kept], bvecs[kept]
    quality.require_volumes(bvals, main.grid)
    quality.require_directions(bvals, bvecs, len(spoilt))
    volumes = in_threads(Spline.through, [images[v] for v in kept])
    del images
    movement, summary = chain_shells(volumes, bvals, bvecs, movement.of(kept), brain, are_aligned=scans.preprocessed)
    moved = _sizes_mm(movement, brain)

    progress("gradient table")
    verdict = check_gradients(summary.anisotropy, brain)

    by_reverse_series, reverse_findings = None, list[Finding]()
    if roles.reverse:
        progress("reverse phase encoding")
        ratio = readout_ratio(main, roles.reverse)
        reverse_b0, reverse_findings = _mean_b0(roles.reverse)
        by_reverse_series = estimate_from_pair(summary.b0, reverse_b0, brain, main.phase_axis, ratio).distortion

    motion_corrected = MotionCorrected(
        volumes=tuple(volumes),
        poses=movement.poses,
        bvals=bvals,
        bvecs=movement.turned(bvecs @ verdict.change.T),
        kept=kept,
        slab=main.grid,
        brain=brain,
        channels=(summary.b0, summary.weighted, brain.with_data(np.linalg.norm(summary.anisotropy.data, axis=(3, 4)))),
        noise=brain.with_data(noise),
        phase_axis=main.phase_axis,
        phase_axis_known=main.scan.phase_axis is not None,
        phase_sign=None if roles.polarity_is_wrong else main.phase_sign,
        mm_per_hz=main.mm_per_hz,
        by_reverse_series=by_reverse_series,
        field_map=scans.field_map,
        findings=(
            *roles.findings,
            *reverse_findings,
            *quality.protocol_findings(bvals, bvecs, main.grid),
            *_spoilt_note(spoilt),
            *quality.motion_findings(moved["largest_mm"], moved["mean_step_mm"], len(spoilt), len(sound)),
            *verdict.findings,
        ),
        applied={
            "series": _series_used(main, roles),
            "denoising": {"method": "MP-PCA"},
            "spoilt_volumes": {"dropped": spoilt.tolist(), "of": len(sound)},
            "motion_and_eddy_currents": moved,
            "gradient_table": {"change": verdict.description, "lead": round(verdict.lead, 2)},
        },
        reverse_looks_alike=roles.reverse_looks_alike,
    )
    return _as_preprocessed(motion_corrected) if scans.preprocessed else motion_corrected


def _as_preprocessed(motion_corrected: MotionCorrected) -> MotionCorrected:
    """Record which steps were skipped."""
    skipped = {step: {"method": SKIPPED} for step in ("denoising", "spoilt_volumes", "motion_and_eddy_currents")}
    findings = (TAKEN_ON_TRUST, *[FIELD_MAP_UNUSED] * bool(motion_corrected.field_map), *motion_corrected.findings)
    return replace(
        motion_corrected,
        preprocessed=True,
        field_map=None,
        findings=findings,
        applied={**motion_corrected.applied, **skipped},
    )


def _brain(series: DiffusionSeries) -> Image:
    """From the lowest shell that shows fibres, in which eyes and scalp are dark."""
    bvals = series.scan.bvals
    brain = brain_of(series.mean((bvals >= quality.LEAST_B) & (bvals < 1.2 * bvals[bvals >= quality.LEAST_B].min())))
    if erode(brain, 6.0).data.sum() * brain.grid.voxel_mm3 < 1000 * LEAST_BRAIN_ML:
        message = "No brain was found in the diffusion series. Check its images, and send or repeat it."
        raise Refusal(refused("unusable_diffusion", message))
    return brain


def _stacked(
    parts: list[tuple[DiffusionSeries, float]], box: tuple[slice, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bvals = np.concatenate([series.scan.bvals for series, _ in parts])
    bvecs = np.concatenate([series.scan.bvecs for series, _ in parts]) * (bvals > B0_THRESHOLD)[:, None]
    data = np.empty((len(bvals), *parts[0][0].image.data[box].shape[:3]), np.float32)
    first = 0
    for series, gain in parts:
        count = len(series.scan.bvals)
        for x, plane in enumerate(series.image.data[box]):  # a plane at a time stays in the processor's cache
            data[first : first + count, x] = gain * np.nan_to_num(np.moveaxis(plane, 2, 0), posinf=0, neginf=0)
        first += count
    return data, bvals, bvecs


def _tissue(b0: Image, brain: Image) -> np.ndarray:
    return brain.data | (blur(b0, 2.0).data > TISSUE_SHARE * np.median(b0.data[brain.data]))


def _mean_b0(series: DiffusionSeries) -> tuple[Image, list[Finding]]:
    images = [series.volume(index) for index in np.flatnonzero(series.scan.is_b0)]
    if len(images) == 1:
        return images[0], []
    zeros, brain = np.zeros((len(images), 3)), brain_of(images[0])
    movement, sound = estimate_motion_by_shell(images, zeros[:, 0], zeros, brain, series.phase_direction)
    used = np.flatnonzero(sound) if sound.any() else np.arange(1)
    message = f"Of the {len(images)} b0 volumes of {series.scan.name}, {len(used)} were used. The rest are outliers."
    findings = [note("volumes_dropped", message)] if len(used) < len(images) else []
    return mean_image([Spline.through(images[v]) for v in used], movement.poses[used]), findings


def _sizes_mm(movement: Motion, brain: Image) -> dict[str, float]:
    """Displacements, each a mean over the brain."""
    points = points_in(brain, 500)
    head = np.array([transform(matrix, points) for matrix in movement.head])
    eddy = np.array([transform(matrix, points) for matrix in movement.eddy])
    sizes = {
        "largest_mm": np.linalg.norm(head - np.median(head, axis=0), axis=2).mean(axis=1).max(),
        "mean_step_mm": np.linalg.norm(np.diff(head, axis=0), axis=2).mean(),
        "largest_eddy_mm": np.linalg.norm(eddy - points, axis=2).mean(axis=1).max(),
    }
    return {name: round(float(size), 2) for name, size in sizes.items()}


def _spoilt_note(spoilt: np.ndarray) -> list[Finding]:
    message = f"Diffusion volumes spoilt by motion were left out (counted from 0): {', '.join(map(str, spoilt))}."
    return [note("volumes_dropped", message)] if len(spoilt) else []


def _series_used(main: DiffusionSeries, roles: ExtraSeries) -> dict[str, Any]:
    return {
        "main": main.scan.name,
        "merged": [series.scan.name for series, _ in roles.merged],
        "reverse": roles.reverse.scan.name if roles.reverse else None,
    }
