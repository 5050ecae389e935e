"""Times `plan` as a whole command on a real result, and compares its figures with brute force.

The result is that of philips-2mm, which is made on first use. Another result folder of that study can be named.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support.real import WORK, real_study
from benchmarks.support.targets import Targets
from pipeline.image import Image, bounding_box
from pipeline.result_folder.document import read_document
from pipeline.side import Side
from tests.support.plans import ball, brute_force, from_ball, outlines, write_structure_set
from tests.support.segmentations import write_segmentation

COMMAND = (sys.executable, "-m", "consult_node")
MAX_SECONDS, MAX_ERROR_MM, MAX_OVERLAP_ERROR = 3.0, 1.0, 0.1
CAVITY_RADIUS_MM, PATH_RADIUS_MM = 20.0, 4.0


def philips_result() -> Path:
    """Return the result folder of philips-2mm."""
    folder = WORK / "real" / "philips-2mm.result"
    if not folder.exists():
        subprocess.run([*COMMAND, "run", real_study("philips-2mm"), "--out", folder], check=True)
    return folder


def timed_plan(result: Path, *arguments: str | Path) -> tuple[dict, float, float]:
    """Return what `plan` prints, and its wall-clock and CPU seconds."""
    started, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run([*COMMAND, "plan", result, *arguments, "--json"], check=True, stdout=subprocess.PIPE)
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return json.loads(printed.stdout), time.perf_counter() - started, used


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    result = Path(sys.argv[1]) if len(sys.argv) > 1 else philips_result()
    t1_files = sorted((real_study("philips-2mm") / "t1").iterdir())
    tracts = {side: Image.load(result / "images" / f"optic_radiation_{side}.nii.gz") for side in Side}
    tracts = {side: tract.cropped(bounding_box(tract.data)) for side, tract in tracts.items()}
    tip = np.array(read_document(result).radiations[Side.LEFT].tip_ras_mm)
    centre, entry = tip + np.array([-3, 12, -4]), tip + np.array([-40, -10, 0])
    cavity, in_ball = ball(centre, CAVITY_RADIUS_MM), from_ball(centre, CAVITY_RADIUS_MM)

    def in_path(points: np.ndarray) -> np.ndarray:
        along = np.clip((points - entry) @ (tip - entry) / np.sum((tip - entry) ** 2), 0, 1)
        return np.linalg.norm(points - entry - along[:, None] * (tip - entry), axis=1) - PATH_RADIUS_MM

    targets = Targets()
    with TemporaryDirectory() as name:
        folder = Path(name)
        cavity.save(folder / "cavity.nii.gz")
        write_segmentation({"Cavity": cavity}, t1_files, folder / "seg.dcm")
        write_structure_set({"Cavity": outlines(cavity)}, t1_files[0], folder / "rtstruct.dcm")
        ends = ":".join(",".join(map(str, end)) for end in (entry, tip))
        plans = {path.name: (["--resection", path], in_ball) for path in sorted(folder.iterdir())}
        plans["trajectory"] = ([f"--trajectory={ends}", f"--radius={PATH_RADIUS_MM}"], in_path)
        for what, (arguments, distance_from_plan) in plans.items():
            printed, seconds, cpu = timed_plan(result, *arguments)
            targets.check(f"{what} in {MAX_SECONDS:g} s", f"{seconds:.1f} s (CPU {cpu:.1f} s)", seconds < MAX_SECONDS)
            for side, tract in tracts.items():
                found, (true_mm, true_ml) = printed["optic_radiation"][side], brute_force(tract, distance_from_plan)
                met = abs(found["distance_mm"] - true_mm) <= MAX_ERROR_MM
                met &= abs(found["overlap_ml"] - true_ml) <= MAX_OVERLAP_ERROR * true_ml
                figures = f"{found['distance_mm']} mm for {true_mm:.1f}, {found['overlap_ml']} mL for {true_ml:.4f}"
                targets.check(f"{what} against brute force, {side}", figures, met)
    targets.exit()


if __name__ == "__main__":
    main()
