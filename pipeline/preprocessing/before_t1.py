"""The preprocessing steps that need no T1, in the order in which they run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.core.scans import B0_THRESHOLD, FieldMap, Scans
from pipeline.findings import Finding, Refusal, note, refused
from pipeline.image import Grid, Image, transform
from pipeline.preprocessing.already_preprocessed import FIELD_MAP_UNUSED, PREPROCESSING_SKIPPED, SKIPPED
from pipeline.preprocessing.checks import quality
from pipeline.preprocessing.checks.gradients import check_gradients
from pipeline.preprocessing.denoise import denoise
from pipeline.preprocessing.extra_series import ExtraSeries, classify_extra_series, readout_ratio
from pipeline.preprocessing.motion.eddy import Motion
from pipeline.preprocessing.motion.shells import chain_shells, estimate_motion_by_shell, mean_image
from pipeline.preprocessing.registration.distortion import Distortion
from pipeline.preprocessing.registration.masks import box_around, erode, points_in, rough_brain_mask
from pipeline.preprocessing.registration.spline import Spline, blur
from pipeline.preprocessing.series import DiffusionSeries
from pipeline.preprocessing.susceptibility.reverse_phase import estimate_from_pair
from pipeline.runtime.background import in_background
from pipeline.runtime.threads import in_threads, one_blas_thread

# The data are cropped to this margin around the brain, to save memory. The eyes lie within it.
CROP_MARGIN_MM = 36.0
# Voxels with at least this fraction of the brain's b0 signal hold tissue, and are worth denoising.
TISSUE_SIGNAL_FRACTION = 0.2
MIN_BRAIN_ML = 100.0


@dataclass(frozen=True, eq=False)
class MotionCorrected:
    """Diffusion data after denoising, outlier rejection, and motion and eddy-current correction.

    The images show the head at the mean pose of the b0 volumes, still with susceptibility distortion. `kept` holds the
    index of each valid volume in the series, and `applied` records each step for result.json.
    """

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


@one_blas_thread()
def preprocess_diffusion(scans: Scans, progress: Callable[[str], None]) -> MotionCorrected:
    """Denoise, drop outlier volumes, correct motion and eddy currents, and check the gradient table.

    If there is a reverse phase-encoding series, the distortion is estimated too, but not yet applied. `progress` is
    called with the name of each step. Raises `Refusal` if the series shows no brain, or if its b-values, directions,
    coverage or gradient table cannot give a result.
    """
    progress("diffusion series")
    main = DiffusionSeries.of(scans.diffusion)
    quality.require_volumes(main.scan.bvals, main.grid)
    brain = _find_brain(main)
    extra = classify_extra_series(
        main, [DiffusionSeries.of(scan) for scan in scans.companions], brain, scans.preprocessed
    )
    box = box_around(brain, CROP_MARGIN_MM)
    brain = brain.cropped(box)
    data, bvals, bvecs = _stack_series([(main, 1.0), *extra.merged], box)
    quality.require_directions(bvals, bvecs)

    progress("noise level" if scans.preprocessed else "denoising")
    denoised, noise = denoise(data, _tissue_mask(brain.with_data(data[np.argmin(bvals)]), brain))
    images = [brain.with_data(volume) for volume in (data if scans.preprocessed else denoised)]
    del data, denoised

    if scans.preprocessed:
        motion, valid = Motion.none(len(images)), np.ones(len(images), bool)
    else:
        progress("motion and eddy currents")
        motion, valid = estimate_motion_by_shell(images, bvals, bvecs, brain, main.phase_direction)
    kept, outliers = np.flatnonzero(valid), np.flatnonzero(~valid)
    bvals, bvecs = bvals[kept], bvecs[kept]
    quality.require_volumes(bvals, main.grid)
    quality.require_directions(bvals, bvecs, len(outliers))
    volumes = in_threads(_spline_in_place, [images[v] for v in kept])
    del images
    motion, b0s = motion.of(kept), np.flatnonzero(bvals <= B0_THRESHOLD)
    b0 = mean_image([volumes[v] for v in b0s], motion.poses[b0s])

    with in_background(lambda _: _by_reverse_series(main, extra.reverse, b0, brain)) as reverse_estimate:
        motion, summary = chain_shells(volumes, bvals, bvecs, motion, b0, brain, are_aligned=scans.preprocessed)
        moved = _motion_sizes_mm(motion, brain)
        progress("gradient table")
        gradient_check = check_gradients(summary.anisotropy, brain)
        if extra.reverse:
            progress("reverse phase encoding")
        by_reverse_series, reverse_findings = reverse_estimate.outcome()

    motion_corrected = MotionCorrected(
        volumes=tuple(volumes),
        poses=motion.poses,
        bvals=bvals,
        bvecs=motion.rotate_bvecs(bvecs @ gradient_check.change.T),
        kept=kept,
        slab=main.grid,
        brain=brain,
        channels=(summary.b0, summary.weighted, brain.with_data(np.linalg.norm(summary.anisotropy.data, axis=(3, 4)))),
        noise=brain.with_data(noise),
        phase_axis=main.phase_axis,
        phase_axis_known=main.scan.phase_axis is not None,
        phase_sign=None if extra.polarity_is_wrong else main.phase_sign,
        mm_per_hz=main.mm_per_hz,
        by_reverse_series=by_reverse_series,
        field_map=scans.field_map,
        findings=(
            *extra.findings,
            *reverse_findings,
            *quality.protocol_findings(bvals, bvecs, main.grid),
            *_outlier_note(outliers),
            *quality.motion_findings(moved["largest_mm"], moved["mean_step_mm"], len(outliers), len(valid)),
            *gradient_check.findings,
        ),
        applied={
            "series": _series_used(main, extra),
            "denoising": {"method": "MP-PCA"},
            "spoilt_volumes": {"dropped": outliers.tolist(), "of": len(valid)},
            "motion_and_eddy_currents": moved,
            "gradient_table": {"change": gradient_check.description, "lead": round(gradient_check.lead, 2)},
        },
        reverse_looks_alike=extra.reverse_looks_alike,
    )
    return _as_preprocessed(motion_corrected) if scans.preprocessed else motion_corrected


def _as_preprocessed(motion_corrected: MotionCorrected) -> MotionCorrected:
    """Record which steps were skipped."""
    skipped = {step: {"method": SKIPPED} for step in ("denoising", "spoilt_volumes", "motion_and_eddy_currents")}
    findings = (
        PREPROCESSING_SKIPPED,
        *[FIELD_MAP_UNUSED] * bool(motion_corrected.field_map),
        *motion_corrected.findings,
    )
    return replace(
        motion_corrected,
        preprocessed=True,
        field_map=None,
        findings=findings,
        applied={**motion_corrected.applied, **skipped},
    )


def _find_brain(series: DiffusionSeries) -> Image:
    """Return a brain mask from the lowest shell that shows fibres, in which the eyes and scalp are dark."""
    bvals = series.scan.bvals
    brain = rough_brain_mask(
        series.mean((bvals >= quality.MIN_B_VALUE) & (bvals < 1.2 * bvals[bvals >= quality.MIN_B_VALUE].min()))
    )
    if erode(brain, 6.0).data.sum() * brain.grid.voxel_mm3 < 1000 * MIN_BRAIN_ML:
        message = "No brain was found in the diffusion series. Check its images, and send or repeat it."
        raise Refusal(refused("unusable_diffusion", message))
    return brain


def _stack_series(
    parts: list[tuple[DiffusionSeries, float]], box: tuple[slice, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bvals = np.concatenate([series.scan.bvals for series, _ in parts])
    bvecs = np.concatenate([series.scan.bvecs for series, _ in parts]) * (bvals > B0_THRESHOLD)[:, None]
    data = np.empty((len(bvals), *parts[0][0].image.data[box].shape[:3]), np.float32)
    sources = [(series.image.data[box][..., v], gain) for series, gain in parts for v in range(len(series.scan.bvals))]

    def copy(index: int) -> None:
        volume, gain = sources[index]
        data[index] = volume
        data[index][~np.isfinite(data[index])] = 0
        data[index] *= gain

    in_threads(copy, range(len(data)))
    return data, bvals, bvecs


def _spline_in_place(image: Image) -> Spline:
    """Return the image's spline in the image's own memory, so that the series is never held twice."""
    image.data[:] = Spline.through(image).coefficients
    return Spline(image.data, image.affine)


def _tissue_mask(b0: Image, brain: Image) -> np.ndarray:
    return brain.data | (blur(b0, 2.0).data > TISSUE_SIGNAL_FRACTION * np.median(b0.data[brain.data]))


def _by_reverse_series(
    main: DiffusionSeries, reverse: DiffusionSeries | None, b0: Image, brain: Image
) -> tuple[Distortion | None, list[Finding]]:
    if reverse is None:
        return None, []
    reverse_b0, findings = _mean_b0(reverse)
    return estimate_from_pair(b0, reverse_b0, brain, main.phase_axis, readout_ratio(main, reverse)).distortion, findings


def _mean_b0(series: DiffusionSeries) -> tuple[Image, list[Finding]]:
    images = [series.volume(index) for index in np.flatnonzero(series.scan.is_b0)]
    if len(images) == 1:
        return images[0], []
    zeros, brain = np.zeros((len(images), 3)), rough_brain_mask(images[0])
    motion, valid = estimate_motion_by_shell(images, zeros[:, 0], zeros, brain, series.phase_direction)
    used = np.flatnonzero(valid) if valid.any() else np.arange(1)
    message = f"Of the {len(images)} b0 volumes of {series.scan.name}, {len(used)} were used. The rest are outliers."
    findings = [note("volumes_dropped", message)] if len(used) < len(images) else []
    return mean_image([Spline.through(images[v]) for v in used], motion.poses[used]), findings


def _motion_sizes_mm(motion: Motion, brain: Image) -> dict[str, float]:
    """Return the sizes of motion and eddy-current displacement, each a mean over the brain."""
    points = points_in(brain, 500)
    head = np.array([transform(matrix, points) for matrix in motion.head])
    eddy = np.array([transform(matrix, points) for matrix in motion.eddy])
    sizes = {
        "largest_mm": np.linalg.norm(head - np.median(head, axis=0), axis=2).mean(axis=1).max(),
        "mean_step_mm": np.linalg.norm(np.diff(head, axis=0), axis=2).mean(),
        "largest_eddy_mm": np.linalg.norm(eddy - points, axis=2).mean(axis=1).max(),
    }
    return {name: round(float(size), 2) for name, size in sizes.items()}


def _outlier_note(outliers: np.ndarray) -> list[Finding]:
    message = f"Outlier diffusion volumes were left out (counted from 0): {', '.join(map(str, outliers))}."
    return [note("volumes_dropped", message)] if len(outliers) else []


def _series_used(main: DiffusionSeries, extra: ExtraSeries) -> dict[str, Any]:
    return {
        "main": main.scan.name,
        "merged": [series.scan.name for series, _ in extra.merged],
        "reverse": extra.reverse.scan.name if extra.reverse else None,
    }
