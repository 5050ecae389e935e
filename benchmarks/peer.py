"""Compares the product's speed with what a user would script (deepbet, ANTs and MRtrix3), on equal data and threads."""

import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage

from benchmarks.support.real import philips_preparation, real_study
from benchmarks.support.targets import Targets
from benchmarks.validation.studies import STUDIES
from dicom_profiles.intake import load_study
from pipeline.anatomy.template import template
from pipeline.diffusion.csd import deconvolve
from pipeline.image import Image, transform
from pipeline.optic_radiation.find import RECIPE
from pipeline.preparation import Preparation, load_anatomy, tissue_responses
from pipeline.runtime.threads import thread_count
from pipeline.side import Side
from pipeline.tracking.recipe import TRACKING_MASK, InclusionRoi, Recipe, Route
from pipeline.tracking.tracker import Tracker
from tests.support.mrtrix import degrees_between_peaks, dwi2fod_command, run_dwi2fod, white_matter_points

THREADS = ["-nthreads", str(thread_count())]
CSD_VOXELS = 8_000
TCKGEN_SEEDS = 150_000
LOOP_STREAMLINES = 10_000
INCLUSION_ROIS = ("temporal_gate", "pre_occipital_gate", "near_visual_cortex")
# The loop as Reid et al. 2020 track it, which tckgen can do too.
_TO_STRATUM = (
    InclusionRoi(region="temporal_gate", within_mm=20, avoid=("behind_lgn",)),
    InclusionRoi(region="pre_occipital_gate", within_mm=110, retries=2, avoid=("medial_temporal",)),
)
_TO_CORTEX = (*_TO_STRATUM, InclusionRoi(region="near_visual_cortex", within_mm=45, retries=4))
PUBLISHED_PASSES = {
    "loop_first_pass": Route(seed="lgn", gates=_TO_STRATUM, avoid=("grey_core",), attempts=1_500_000),
    "loop": Route(seed="lgn", gates=_TO_CORTEX, avoid=("grey_core",), run_on_mm=30, streamlines=10_000),
}
ANATOMY_SCRIPT = """
import ants, deepbet
deepbet.run_bet(["t1.nii"], mask_paths=["brain.nii"], no_gpu=True)
t1, brain = ants.image_read("t1.nii"), ants.image_read("brain.nii")
ants.registration(ants.image_read("template.nii"), ants.n4_bias_field_correction(t1, brain) * brain, "SyN")
"""


def seconds_of(work: Callable[[], object]) -> float:
    """Call `work`, and return the wall-clock seconds that it took."""
    started = time.monotonic()
    work()
    return time.monotonic() - started


def _call(folder: Path, *command: str) -> float:
    return seconds_of(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))


def compare_csd(preparation: Preparation, name: str, folder: Path, targets: Targets) -> None:
    """Check our CSD's speed against dwi2fod's on the same white matter voxels, and print the angle between peaks."""
    diffusion = preparation.diffusion
    signal = diffusion.sample(white_matter_points(preparation.anatomy.tissues, CSD_VOXELS))
    given = (diffusion.bvals, diffusion.bvecs, preparation.responses)
    ours, theirs = deconvolve(signal, *given).coefficients, []
    our_s = min(seconds_of(lambda: deconvolve(signal, *given)) for _ in range(3))
    command = dwi2fod_command(signal, *given, folder) + THREADS
    their_s = seconds_of(lambda: theirs.extend(run_dwi2fod(command, folder)))
    degrees = np.median(degrees_between_peaks(ours[:2000], np.array(theirs[:2000])))
    each = f"{1e6 * our_s / CSD_VOXELS:.0f} against {1e6 * their_s / CSD_VOXELS:.0f} µs a voxel, {degrees:.1f}° apart"
    targets.check(f"CSD on {name}, 20× dwi2fod", f"{their_s / our_s:.0f}× ({each})", their_s >= 20 * our_s)


def time_steps(preparation: Preparation, trackers: list[Tracker], folder: Path) -> dict[str, tuple[float, float]]:
    """Run the steps before tracking that both have, and return our seconds and the peer's for each.

    The peer is given our registration of the diffusion to the T1. Both fit FODs in the tracking masks alone.
    """
    scans = load_study([real_study("philips-2mm")], folder).scans
    scans.t1.save(folder / "t1.nii")
    template("t1").save(folder / "template.nii")
    to_t1, raw = np.linalg.inv(preparation.diffusion.from_t1), scans.diffusion
    dwi = Image(raw.image.data, to_t1 @ raw.image.affine)
    dwi.save(folder / "raw.nii")
    preparation.anatomy.brain.on(dwi.grid, order=0).save(folder / "mask.nii")
    np.savetxt(folder / "raw.b", np.column_stack([transform(to_t1, raw.bvecs) - to_t1[:3, 3], raw.bvals]))
    tracked = [tracker.rois.image(TRACKING_MASK).on(dwi.grid, order=0).data for tracker in trackers]
    dwi.with_data(ndimage.binary_dilation(np.any(tracked, axis=0))).save(folder / "tracked.nii")
    given = ["-grad", "raw.b", "-force", *THREADS, "-mask"]
    response = ["dwi2response", "dhollander", "raw.nii", "wm.txt", "gm.txt", "csf.txt", *given, "mask.nii"]
    fods = ["dwi2fod", "msmt_csd", "raw.nii", "wm.txt", "wm.nii", "csf.txt", "csf.nii", *given, "tracked.nii"]
    return {
        "brain mask, N4 and SyN": (
            seconds_of(lambda: load_anatomy(scans.t1)),
            _call(folder, sys.executable, "-c", ANATOMY_SCRIPT),
        ),
        "response functions": (
            seconds_of(lambda: tissue_responses(preparation.anatomy, preparation.diffusion)),
            _call(folder, *response),
        ),
        "FODs": (seconds_of(lambda: [preparation.fibres(one.rois) for one in trackers]), _call(folder, *fods)),
    }


def tckgen_rate(tracker: Tracker, folder: Path) -> float:
    """Return how many streamlines of the loop tckgen accepts each second, with our ROIs."""
    regions = tracker.rois
    for name in ("lgn", *INCLUSION_ROIS):
        regions.image(name).save(folder / f"{name}.nii")
    Image(~regions.open | regions.masks["grey_core"], regions.grid.affine).save(folder / "excluded.nii")
    inclusions = [word for name in INCLUSION_ROIS for word in ("-include_ordered", f"{name}.nii")]
    seeding = ["-seed_image", "lgn.nii", "-seed_unidirectional", "-seeds", str(TCKGEN_SEEDS), "-select", "0"]
    command = ["tckgen", "wm.nii", "loop.tck", *seeding, *inclusions, "-exclude", "excluded.nii", "-stop", "-force"]
    seconds = _call(folder, *command, *THREADS)
    return int(re.search(rb"\ncount: *(\d+)", (folder / "loop.tck").read_bytes())[1]) / seconds


def our_rate(tracker: Tracker) -> float:
    """Return how many streamlines of the loop we accept each second. Both passes are timed; the second's count."""
    tracker = replace(tracker, recipe=tracker.recipe.model_copy(update={"routes": PUBLISHED_PASSES}))
    tracker.track("loop", attempts=1)  # builds the tracker's tables, outside the timing
    started = time.monotonic()
    accepted = len(tracker.track("loop", tracker.track("loop_first_pass").starts).streamlines)
    return accepted / (time.monotonic() - started)


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    targets, preparation = Targets(), philips_preparation()
    with TemporaryDirectory() as name:
        folder = Path(name)
        compare_csd(preparation, "one shell", folder, targets)
        compare_csd(STUDIES["hard-4"].preparation(), "three simulated shells", folder, targets)
        trackers = [preparation.tracker(Recipe.load(RECIPE), side) for side in Side]
        steps = time_steps(preparation, trackers, folder)
        rates = [(our_rate(tracker), tckgen_rate(tracker, folder)) for tracker in trackers]
    print("Measured:")
    steps["together"] = tuple(np.sum(list(steps.values()), axis=0))
    for step, (our_s, their_s) in steps.items():
        print(f"  {step}: {our_s:.1f} against {their_s:.1f} s, {their_s / our_s:.1f}×")
    for side, (ours, theirs) in zip(Side, rates, strict=True):
        measured = f"{ours / theirs:.0f}× ({ours:.0f} against {theirs:.1f} a second)"
        targets.check(f"{side} loop streamlines, 100× tckgen", measured, ours >= 100 * theirs)
    extrapolated_s = sum(LOOP_STREAMLINES / theirs for _, theirs in rates)
    print(f"Extrapolated: tckgen would take {extrapolated_s:.0f} s for {LOOP_STREAMLINES} loop streamlines a side")
    targets.exit()


if __name__ == "__main__":
    main()
