"""Measures whole runs of the command: the time of each step, and the peak memory of all its processes together.

python -m benchmarks.run [philips] [clinical] [tenfold] [rerun] [start]
"""

import io
import json
import subprocess
import sys
import tarfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.support.real import WORK, real_study
from benchmarks.support.targets import Targets
from benchmarks.validation.studies import STUDIES, SimulatedStudy
from pipeline.image import Image, grid_around

COMMAND = [sys.executable, "-m", "consult_node"]
# philips-2mm's diffusion series has 128 × 128 × 82 × 17 samples.
PHILIPS_SAMPLES = 22_839_296
EXCLUSION_RADIUS_MM = 7.0
RELEASE = "cf8cec8"  # the runs are timed side by side with this commit's


@dataclass(frozen=True)
class Cost:
    """A command's wall-clock time, and the peak memory of all its processes together."""

    seconds: float
    gib: float


def cost_of(command: list, **options) -> Cost:
    """Run a command and return its cost. Exit if it fails."""
    started, peak = time.monotonic(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(0.02 if time.monotonic() - started < 5 else 0.2)
    if process.returncode:
        raise SystemExit(f"{command} ended with status {process.returncode}")
    return Cost(time.monotonic() - started, peak / 2**30)


def whole_run(study: Path, name: str) -> Cost:
    """Run `consult-node run` on a study, print the time of each step, and return the cost."""
    out = WORK / "bench" / name
    cost = cost_of([*COMMAND, "run", study, "--out", out])
    summary = json.loads((out / "result.json").read_text())
    print(f"{name}:", *(f"  {seconds:6.1f} s  {step}" for step, seconds in summary["seconds"].items()), sep="\n")
    return cost


def release_run(study: Path) -> Cost:
    """Return the cost of `consult-node run` at RELEASE. The first call unpacks it, and compiles its kernels."""
    source = WORK / "bench" / RELEASE
    command = [*COMMAND, "run", study.absolute(), "--out", "out"]  # `-m` takes the package from the working folder
    if not (source / "out").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(source, filter="data")
        cost_of(command, cwd=source)
    return cost_of(command, cwd=source)


def side_by_side(study: Path, name: str, targets: Targets) -> Cost:
    """Check a run against RELEASE's, for half the time and no more memory, and return its cost."""
    then, now = release_run(study), whole_run(study, name)
    measured = f"{now.seconds / then.seconds:.2f} ({now.seconds:.1f} against {then.seconds:.1f} s)"
    targets.check(f"{name} in half the time of {RELEASE}", measured, now.seconds <= then.seconds / 2)
    targets.check(f"{name} in no more memory", f"{now.gib:.2f} against {then.gib:.2f} GiB", now.gib <= then.gib)
    return now


def check_rerun(study: Path, targets: Targets) -> None:
    """Check that a rerun with an exclusion ROI on the left tip takes at most half of the first run's time."""
    with TemporaryDirectory(dir=WORK) as name:
        out, cache, roi = (Path(name) / part for part in ("out", "cache", "exclusion.nii.gz"))
        command = [*COMMAND, "run", study, "--out", out, "--cache", cache]
        first = cost_of(command).seconds
        tip = np.array(json.loads((out / "result.json").read_text())["optic_radiation"]["left"]["tip_ras_mm"])
        grid = grid_around(tip, 1.0, EXCLUSION_RADIUS_MM)
        Image(np.linalg.norm(grid.points() - tip, axis=-1) <= EXCLUSION_RADIUS_MM, grid.affine).save(roi)
        again = cost_of([*command, "--region", f"exclusion={roi}"]).seconds
    measured = f"{again / first:.2f} ({again:.1f} against {first:.1f} s)"
    targets.check("a rerun with an exclusion ROI in half the time", measured, again <= first / 2)


def folder_mb(folder: Path) -> float:
    """Return the size of all files under a folder."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def _tenfold() -> SimulatedStudy:
    clinical = STUDIES["hard-4"]
    protocol = replace(clinical.protocol, shells=((1000, 36), (2000, 56), (3000, 84)), b0s=16, voxel_mm=1.6)
    return replace(clinical, name="tenfold", protocol=protocol)


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    targets, parts = Targets(), sys.argv[1:] or ["start", "philips", "clinical", "tenfold", "rerun"]

    def check_cost(what: str, cost: Cost, seconds: float, gib: float) -> None:
        met = cost.seconds <= seconds and cost.gib <= gib
        targets.check(f"{what} within {seconds:g} s and {gib:g} GiB", f"{cost.seconds:.2f} s, {cost.gib:.1f} GiB", met)

    if "start" in parts:
        for arguments, seconds in ((["--help"], 0.5), (["inspect", real_study("philips-2mm")], 5)):
            median = sorted((cost_of([*COMMAND, *arguments]) for _ in range(3)), key=lambda cost: cost.seconds)[1]
            check_cost(arguments[0], median, seconds, 1)
    if "philips" in parts or "tenfold" in parts:
        philips = side_by_side(real_study("philips-2mm"), "philips-2mm", targets)
        size_mb = folder_mb(WORK / "bench" / "philips-2mm")
        targets.check("its result folder within 120 MB", f"{size_mb:.1f} MB", size_mb <= 120)
    if "clinical" in parts:
        side_by_side(STUDIES["hard-4"].dicom(), "clinical", targets)
    if "tenfold" in parts:
        study = _tenfold()
        series = study.truth.diffusion
        times = len(series.bvecs) * series.grid.points()[..., 0].size / PHILIPS_SAMPLES
        cost = whole_run(study.dicom(), "tenfold")
        check_cost(f"{times:.1f} times philips-2mm's diffusion data", cost, round(10 * philips.seconds), 6)
    if "rerun" in parts:
        check_rerun(real_study("philips-2mm"), targets)
    targets.exit()


if __name__ == "__main__":
    main()
