"""Repeat, mirror and known-change tests on the real brains, none of which has a known tip.

python -m benchmarks.validation.real [BRAIN ...]
"""

import sys
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support.real import WORK, real_study
from benchmarks.support.stored import store_result
from benchmarks.support.targets import Targets
from benchmarks.validation.real.variants import NAMES, Brain, Variant, expected_shift_mm
from benchmarks.validation.real.visual_cortex import check_visual_cortex
from consult_node.job import run_job
from consult_node.request import JobRequest
from pipeline.comparison.compare import compare
from pipeline.findings import Status
from pipeline.optic_radiation.find import find_optic_radiations
from pipeline.options import Options
from pipeline.side import Side
from tests.support.mask_shape import crosses_midline, posterior_margin_mm, split_slabs

WITHOUT_TARGETS = "siemens-xa30"  # below clinical quality


@dataclass(frozen=True)
class Reading:
    """The measures of one hemisphere in one variant. A side that was not found has NaN, which misses every target."""

    variant: Variant
    ml_tp_mm: float = np.nan
    near_mm: float = np.nan
    far_mm: float = np.nan
    posterior_margin_mm: float = np.nan
    split_slabs: float = np.nan
    crosses_midline: bool = False


Hemispheres = dict[str, list[Reading]]  # the whole scan's reading comes first


def read_brain(brain: Brain) -> Hemispheres:
    """Track every variant and return the readings. A mirror image's sides go under the hemispheres that they show."""
    hemispheres: Hemispheres = {f"{brain.name} {side}": [] for side in Side}
    for variant in brain.variants():
        scans, preparation = variant.load()
        found, anatomy = (
            find_optic_radiations(preparation, scans.t1.grid, Options(), lambda _: None),
            preparation.anatomy,
        )
        for name, side in zip(hemispheres, reversed(Side) if variant.test == "mirror" else Side, strict=True):
            reading = Reading(variant)
            if radiation := found.sides[side]:
                shape = (check(radiation, anatomy) for check in (posterior_margin_mm, split_slabs, crosses_midline))
                reading = Reading(variant, radiation.ml_tp_mm, *radiation.ml_tp_range_mm, *shape)
            hemispheres[name].append(reading)
            codes = [f.code for f in found.findings if f.severity == "review" and f" {side} " in f.message]
            print(
                f"{name:20} {variant.name:16} {reading.ml_tp_mm:5.1f}  {reading.near_mm:4.1f} to {reading.far_mm:4.1f}"
                f"  {reading.posterior_margin_mm:6.1f} {reading.split_slabs:5.0f} ",
                *codes,
                flush=True,
            )
    return hemispheres


def figures(hemispheres: Hemispheres) -> list[tuple[str, float, float]]:
    """Return each test's name, its worst figure, and its limit."""
    tips, near_ends, mirrors, shifts = [], [], [], []
    for whole, *others in hemispheres.values():
        repeats = [whole, *(reading for reading in others if reading.variant.test == "repeat")]
        tips += [abs(a.ml_tp_mm - b.ml_tp_mm) for a, b in combinations(repeats, 2)]
        near_ends += [abs(a.near_mm - b.near_mm) for a, b in combinations(repeats, 2)]
        for reading in others:
            error_mm = abs(whole.ml_tp_mm - expected_shift_mm(reading.variant, whole.ml_tp_mm) - reading.ml_tp_mm)
            if reading.variant.test != "repeat":
                (mirrors if reading.variant.test == "mirror" else shifts).append(error_mm)
    readings = [reading for variants in hemispheres.values() for reading in variants]
    return [
        ("repeats: the median difference of the tips, mm", np.median(tips), 1),
        ("repeats: the maximum difference of the tips, mm", np.max(tips), 2.5),
        ("repeats: the maximum difference of the near ends, mm", np.max(near_ends), 3),
        ("mirror: the difference of the tips, mm", np.max(mirrors), 1),
        ("the stem moved by 3 mm: the tip's error in following, mm", np.max(shifts), 1.5),
        ("the range's width, mm", np.max([r.far_mm - r.near_mm for r in readings]), 10),
        ("the margin over 30 mm posterior to the tip, mm", np.max([r.posterior_margin_mm for r in readings]), 4),
        ("slabs in two parts, of the anterior 15", np.max([r.split_slabs for r in readings]), 1),
        ("margins that cross the midline", sum(r.crosses_midline for r in readings), 0),
    ]


def check_halves(brain: Brain, targets: Targets) -> None:
    """Check that `compare` finds no change between two halves of one scan."""
    with TemporaryDirectory() as name:
        halves = [variant for variant in brain.variants() if variant.name.endswith("-half")]
        comparison = compare(*(store_result(*half.load(), Path(name) / half.name) for half in halves))
    for tract, change in comparison.tracts.items():
        measured = "not found"
        if change.tip_mm:
            measured = f"tip {change.tip_mm.change} mm, limit {change.tip_mm.repeat_error}; Dice {change.overlap.dice}"
        met = bool(change.tip_mm) and not change.changed
        targets.check(f"{brain.name}, two halves compare as unchanged: {tract}", measured, met)


def check_status(name: str, targets: Targets) -> None:
    """Check that a whole job marks for review a study that is below the recommended protocol."""
    out, options = WORK / "real" / f"{name}.result", Options(cache=Brain(name).folder / "whole")
    status = run_job(JobRequest(out, (real_study(name),), options=options))
    targets.check(f"{name} is marked for review", status, status is Status.REVIEW)


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    print("hemisphere           variant          ML-TP  range         margin split")
    brains = {name: read_brain(Brain(name)) for name in sys.argv[1:] or NAMES}
    targets = Targets()
    for name, hemispheres in brains.items():
        for what, figure, limit in figures(hemispheres):
            if name == WITHOUT_TARGETS:
                print(f"        {name}, {what}: {figure:.1f}")
            else:
                targets.check(f"{name}, {what}, at most {limit}", f"{figure:.1f}", round(figure, 2) <= limit)
        if name == "philips-32dir":  # it has no T1 to make a job with, and the others too few directions to halve
            check_halves(Brain(name), targets)
        else:
            check_status(name, targets)
    if not sys.argv[1:]:
        check_visual_cortex(targets)
    targets.exit()


if __name__ == "__main__":
    main()
