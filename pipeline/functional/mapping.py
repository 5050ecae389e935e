"""The analysis of one BOLD run, from its volumes to a map and ROIs. Start reading at `map_vision`."""

from dataclasses import dataclass

import numpy as np

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.findings import Finding, Refusal, refused
from pipeline.functional.events import HEMIFIELD, Timing
from pipeline.functional.maps.model import Response, check_timing, fit_response
from pipeline.functional.maps.regions import VoxelMap
from pipeline.functional.maps.rois import VisualMap, add_rois
from pipeline.functional.series.corrections import NO_SLICE_TIMES, Realigned, realign
from pipeline.functional.series.registration import register_to_t1
from pipeline.functional.series.scan import BoldRun, BoldScan
from pipeline.image import Image
from pipeline.runtime.progress import Progress

# Of the brain's median. Darker voxels have lost their signal to air or bone.
MIN_SIGNAL_FRACTION = 0.2
MIN_TESTED_ML = 20.0


@dataclass(frozen=True, eq=False)
class AlignedRun:
    """A BOLD series that is corrected and registered to the T1, and so ready for a model."""

    series: Realigned
    times_s: np.ndarray
    mean: Image  # in the T1's space
    tested: np.ndarray  # the voxels of the brain that have a signal
    agreement: float  # with the T1
    findings: tuple[Finding, ...]


def map_vision(run: BoldRun, anatomy: Anatomy, step: Progress = lambda _: None) -> VisualMap:
    """Correct, register and model a BOLD run, and return its z map with the ROIs that are significant.

    Raises `Refusal` if the series cannot be registered or modelled, and `UsageError` if the timing is not its own.
    """
    aligned = align(run.scan, anatomy, step)
    step("BOLD model")
    return map_response(aligned, run.timing, anatomy)


def align(scan: BoldScan, anatomy: Anatomy, step: Progress = lambda _: None) -> AlignedRun:
    """Correct a series and register it to the T1. Raises `Refusal` if it does not show the T1's brain."""
    step("BOLD motion")
    series = realign(scan)
    step("BOLD to T1")
    registration = register_to_t1(series.mean, anatomy)
    mean = Image(series.mean.data, np.linalg.inv(registration.from_t1) @ series.mean.affine)
    findings = (*[NO_SLICE_TIMES] * (scan.slice_times_s is None), *series.findings, *registration.findings)
    tested = _tested_voxels(series, mean, anatomy)
    return AlignedRun(series, scan.times_s, mean, tested, registration.agreement, findings)


def map_response(run: AlignedRun, timing: Timing, anatomy: Anatomy) -> VisualMap:
    """Model an aligned series, and return its map and ROIs. Raises as `map_vision` does."""
    findings = [*check_timing(timing, run.times_s), *run.findings]
    response = fit_response(run.series, run.tested, timing, run.times_s)
    found = _voxel_map(response, run.tested, run.mean, anatomy, timing.paradigm)
    measures = {
        "volumes": len(run.times_s),
        "censored_volumes": int(run.series.censored.sum()),
        "max_motion_mm": round(run.series.max_motion_mm, 2),
        "t1_agreement": round(run.agreement, 2),
    }
    result = VisualMap(found.z, run.mean, {}, measures, findings)
    add_rois(result, found, response, timing, anatomy)
    return result


def _tested_voxels(series: Realigned, mean: Image, anatomy: Anatomy) -> np.ndarray:
    tested = series.imaged & anatomy.brain.on(mean.grid, order=0).data & (np.ptp(series.smoothed.data, axis=3) > 0)
    if tested.sum() * mean.grid.voxel_mm3 / 1000 < MIN_TESTED_ML:
        raise Refusal(
            refused("coverage", "The BOLD series holds hardly any brain. Repeat it over the occipital lobes.")
        )
    return tested & (mean.data > MIN_SIGNAL_FRACTION * np.median(mean.data[tested]))


def _voxel_map(response: Response, tested: np.ndarray, mean: Image, anatomy: Anatomy, paradigm: str) -> VoxelMap:
    mni = anatomy.mni.to_mni(mean.grid.points())
    z = np.zeros(tested.shape, np.float32)
    z[tested] = np.nan_to_num(response.z)
    if paradigm == HEMIFIELD:  # each hemisphere shows the opposite hemifield against its own
        z *= np.where(mni[..., 0] < 0, 1, -1)
    return VoxelMap(mean.with_data(z), tested, mni)
