"""Measures whole runs of the command: the time of each step, and the peak memory of all its processes together.

python -m benchmarks.run [philips] [clinical] [tenfold] [start]
"""

import json
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from benchmarks.support.real import WORK, real_study
from benchmarks.support.targets import Targets
from benchmarks.validation.studies import STUDIES, SimulatedStudy

COMMAND = [sys.executable, "-m", "consult_node"]
# philips-2mm's diffusion series has 128 × 128 × 82 × 17 samples.
PHILIPS_SAMPLES = 22_839_296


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


def _tenfold() -> SimulatedStudy:
    clinical = STUDIES["hard-4"]
    protocol = replace(clinical.protocol, shells=((1000, 36), (2000, 56), (3000, 84)), b0s=16, voxel_mm=1.6)
    return replace(clinical, name="tenfold", protocol=protocol)


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    targets, parts = Targets(), sys.argv[1:] or ["start", "philips", "clinical", "tenfold"]

    def check_cost(what: str, cost: Cost, seconds: float, gib: float) -> None:
        met = cost.seconds <= seconds and cost.gib <= gib
        targets.check(f"{what} within {seconds:g} s and {gib:g} GiB", f"{cost.seconds:.2f} s, {cost.gib:.1f} GiB", met)

    if "start" in parts:
        for arguments, seconds in ((["--help"], 0.5), (["inspect", real_study("philips-2mm")], 5)):
            median = sorted((cost_of([*COMMAND, *arguments]) for _ in range(3)), key=lambda cost: cost.seconds)[1]
            check_cost(arguments[0], median, seconds, 1)
    if "philips" in parts:
        check_cost("philips-2mm", whole_run(real_study("philips-2mm"), "philips-2mm"), 180, 6)
    if "clinical" in parts:
        check_cost("the simulated clinical protocol", whole_run(STUDIES["hard-4"].dicom(), "clinical"), 300, 4)
    if "tenfold" in parts:
        study = _tenfold()
        series = study.truth.diffusion
        times = len(series.bvecs) * series.grid.points()[..., 0].size / PHILIPS_SAMPLES
        check_cost(f"{times:.1f} times philips-2mm's diffusion data", whole_run(study.dicom(), "tenfold"), 420, 6)
    targets.exit()


if __name__ == "__main__":
    main()
