"""Checks the cranial nerves, user ROIs and `compare`, against simulated truth and on philips-2mm.

python -m benchmarks.validation.pathways [real] [accuracy] [lesions] [redrawn] [repeats] [resection] [similarity]
"""

import json
import sys
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support.real import philips_preparation
from benchmarks.support.stored import store_result
from benchmarks.support.targets import Targets
from benchmarks.validation.studies import ONE_SHELL, STUDIES, SimulatedStudy
from consult_node.job import run_job
from consult_node.request import JobRequest
from pipeline.comparison.alignment import align_t1s
from pipeline.comparison.changes import inner_change_sizes
from pipeline.comparison.compare import MIN_SIMILARITY, Comparison, compare
from pipeline.cranial_nerves.find import FoundPathway, find_pathway
from pipeline.cranial_nerves.track import sample_centre_line
from pipeline.findings import Severity
from pipeline.image import Image
from pipeline.options import Options
from pipeline.pathways.loading import SHIPPED
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.simulation import FaDrop, Head, Pose, Resection, Simulation, Truth, simulate
from pipeline.user_rois.reading import read_user_rois
from tests.support.cranial_nerves import HEAD_WITH_MOVED_CHIASM, RECIPES, centre_line_error_mm, drawn_chiasm
from tests.support.known import known_preparation
from tests.support.segmentations import write_segmentation

MAX_ERROR_MM = 2.0
ACCURACY_STUDIES = ("plain-1", "hard-1", "hard-2")
TWO_HEADS = ("hard-1", "hard-2")
SHIFTS_MM = {"superior": (0, 0, 8), "anterior": (0, 8, 0), "lateral": (8, 0, 0)}
MOVED = SimulatedStudy("moved-chiasm", HEAD_WITH_MOVED_CHIASM, ONE_SHELL)
OTHER_POSE = Pose((-11, 5, 8), (6, -9, 10))
POSES = (Pose(), OTHER_POSE, Pose((7, -6, -5), (-4, 7, -6)))
# The first five set the fixed limits of `compare`, and the last three were first run after that.
REPEATED_HEADS = {
    **{43: (24, 29), 44: (21, 32), 45: (33, 26), 46: (28, 19), 47: (30, 23)},
    **{48: (25, 31), 49: (34, 22), 50: (20, 27)},
}


def check_tracts(targets: Targets, what: str, found: FoundPathway, truth: Truth) -> None:
    """Check that each tract was found, with its centre line within 2 mm of the true one."""
    errors = {name: tract and centre_line_error_mm(tract.mask, truth, name) for name, tract in found.tracts.items()}
    measured = [f"{name} {'null' if mm is None else f'{mm:.1f}'}" for name, mm in errors.items()]
    measured += [finding.code for finding in found.findings]
    met = all(mm is not None and mm <= MAX_ERROR_MM for mm in errors.values())
    targets.check(f"{what}: centre lines within {MAX_ERROR_MM} mm", ", ".join(measured), met)


def real(targets: Targets) -> None:
    """Check that philips-2mm gives the optic tracts and the chiasm, and a finding for any other tract it lacks."""
    preparation = philips_preparation()
    for recipe in RECIPES.values():
        found = find_pathway(preparation, preparation.anatomy.t1.grid, recipe)
        for name, tract in found.tracts.items():
            words = " ".join(np.roll(name.split("_"), 1))
            messages = [finding.message for finding in found.findings if words in finding.message]
            needed = name.startswith(("optic_tract", "optic_chiasm"))
            measured = " ".join([f"{tract.volume_ml} mL." if tract else "null.", *messages])
            targets.check(f"philips-2mm: {name}", measured, bool(tract or (messages and not needed)))


def accuracy(targets: Targets) -> None:
    """Check the centre lines of simulated studies, from DICOM and through the product's own preprocessing."""
    for study in map(STUDIES.get, ACCURACY_STUDIES):
        preparation = study.preparation()
        for recipe in RECIPES.values():
            check_tracts(targets, study.name, find_pathway(preparation, study.truth.grid, recipe), study.truth)


def lesions(targets: Targets) -> None:
    """Check a drop in FA, absent olfactory tracts and a displaced chiasm, on preparations taken from the truth."""
    head, drop = Head.varied(42, 26, 28), FaDrop()
    simulation = simulate(replace(head, fa_drop=drop, olfactory_tracts=False), pose=OTHER_POSE)
    preparation, grid = known_preparation(simulation), simulation.truth.grid
    tracts = find_pathway(preparation, grid, RECIPES["optic_nerve"]).tracts
    left, right = (np.array(tracts[f"optic_tract_{side}"].profiles[0].values, dtype=float) for side in Side)
    samples = sample_centre_line(RECIPES["optic_nerve"], "crossed", Side.RIGHT, preparation.anatomy.mni)
    true = samples.positions[samples.nearest(simulation.truth.from_template(drop.centre_mm))]
    point = np.nanargmax(left - right) + 1
    measured = f"FA {right[point - 1]} against {left[point - 1]} at point {point}; true {true:.1f}"
    targets.check("a drop in FA shows at its point", measured, abs(point - true) < 1)
    absent = find_pathway(preparation, grid, RECIPES["olfactory"]).tracts
    targets.check("no olfactory tracts give null", str(list(absent.values())), not any(absent.values()))
    for direction, shift_mm in SHIFTS_MM.items():
        simulation = simulate(replace(head, chiasm_shift_mm=shift_mm))
        _check_moved_chiasm(targets, f"chiasm 8 mm {direction}", known_preparation(simulation), simulation.truth)


def _check_moved_chiasm(targets: Targets, what: str, preparation: Preparation, truth: Truth) -> None:
    recipe = RECIPES["optic_nerve"]
    plain = find_pathway(preparation, truth.grid, recipe)
    warnings = [f.code for f in plain.findings if f.severity is Severity.REVIEW and "chiasm" in f.code]
    chiasm = plain.tracts["optic_chiasm"]
    error_mm = centre_line_error_mm(chiasm.mask, truth, "optic_chiasm") if chiasm else np.inf
    measured = ", ".join([f"{error_mm:.1f} mm" if chiasm else "null", *warnings])
    targets.check(f"{what}: found, or marked for review", measured, bool(warnings) or error_mm <= MAX_ERROR_MM)
    user_rois = read_user_rois({"chiasm": drawn_chiasm(truth)}, [recipe])
    check_tracts(targets, f"{what}, redrawn", find_pathway(preparation, truth.grid, recipe, user_rois), truth)


def redrawn(targets: Targets) -> None:
    """Check whole jobs with a user ROI for the chiasm, as a NIfTI mask and as a SEG among the study's files."""
    dicom, cache = MOVED.dicom(), MOVED.folder / "cache"
    options = Options(pathways=("optic-nerve",), cache=cache)
    with TemporaryDirectory() as name:
        folder, blob = Path(name), drawn_chiasm(MOVED.truth)
        blob.save(folder / "chiasm.nii.gz")
        write_segmentation({"Chiasm": blob}, sorted((dicom / "t1").iterdir()), folder / "drawn.dcm")
        out = folder / "out"
        requests = {
            "plain": JobRequest(out, (dicom,), options=options),
            "NIfTI": JobRequest(out, (dicom,), options=replace(options, regions={"chiasm": folder / "chiasm.nii.gz"})),
            "SEG": JobRequest(out, (dicom, folder / "drawn.dcm"), options=options),
        }
        for what, request in requests.items():
            run_job(request)
            content, path = json.loads((out / "result.json").read_text()), out / "images" / "optic_chiasm.nii.gz"
            error_mm = centre_line_error_mm(Image.load(path), MOVED.truth, "optic_chiasm") if path.exists() else np.inf
            warnings = [f["code"] for f in content["findings"] if f["severity"] == "review" and "chiasm" in f["code"]]
            reused = "denoising" not in content["seconds"]
            met = (
                (error_mm <= MAX_ERROR_MM or bool(warnings))
                if what == "plain"
                else (error_mm <= MAX_ERROR_MM and reused)
            )
            measured = f"{error_mm:.1f} mm, {warnings}, preparation {'reused' if reused else 'made'}"
            targets.check(f"moved chiasm, {what} job", measured, met)


def store_simulation(simulation: Simulation, folder: Path) -> Path:
    """Write a result folder without exports, from a preparation taken from the truth, and return its path."""
    return store_result(simulation.scans, known_preparation(simulation), folder, Options(pathways=SHIPPED))


def repeats(targets: Targets) -> None:
    """Check that `compare` finds no change among three scans of each head. docs/compare.md has the limits."""
    for seed, tips_mm in REPEATED_HEADS.items():
        with TemporaryDirectory() as name:
            scans = [
                store_simulation(
                    simulate(Head.varied(seed, *tips_mm), seed=number, pose=pose), Path(name) / str(number)
                )
                for number, pose in enumerate(POSES, 1)
            ]
            for before, after in combinations(scans, 2):
                again = compare(before, after)
                both_tips = all(again.tracts[f"optic_radiation_{side}"].tip_mm for side in Side)
                what = f"head {seed}, scans {before.name} and {after.name}"
                targets.check(what, _describe_changes(again), both_tips and not again.changed)


def resection(targets: Targets) -> None:
    """Check that `compare` finds a resection of the left loop's tip, and no other change."""
    head = replace(Head.varied(43, 24, 29), realistic_stem=True)
    with TemporaryDirectory() as name:
        before = store_simulation(simulate(head, seed=1), Path(name) / "before")
        cut = simulate(replace(head, resection=Resection(Side.LEFT, 27)), seed=3, pose=OTHER_POSE)
        resected = compare(before, store_simulation(cut, Path(name) / "resected"))
    tip = resected.tracts["optic_radiation_left"].tip_mm
    true_mm = cut.truth.side(Side.LEFT).ml_tp_mm - head.left.ml_tp_mm
    read = f"{tip.change} mm posterior, limit {tip.repeat_error}" if tip else "not found"
    measured = f"tip {read}, true {true_mm:.1f}; {_describe_changes(resected)}"
    met = bool(tip and tip.change > tip.repeat_error) and resected.changed == ["optic_radiation_left"]
    targets.check("a resection of the loop's anterior 5 mm", measured, met)


def similarity(targets: Targets) -> None:
    """Check that the T1s of two simulated heads are not taken for one brain."""
    first, second = ((study.t1(), study.summary()["provenance"]["t1_to_head"]) for study in map(STUDIES.get, TWO_HEADS))
    found = align_t1s(first[0], np.array(first[1]), second[0], np.array(second[1])).similarity
    targets.check("two simulated heads are messages apart", f"similarity {found:.2f}", found < MIN_SIMILARITY)


def _describe_changes(comparison: Comparison) -> str:
    """Describe the largest change of each kind, in the optic radiations and in the thin tracts."""
    seen = defaultdict(list)
    for name, tract in comparison.tracts.items():
        if tract.volume_ml:
            kind = "radiation" if "radiation" in name else "thin"
            seen[f"{kind} tip"] += [tract.tip_mm.change] if tract.tip_mm else []
            seen[f"{kind} volume"].append(tract.volume_ml.change / tract.volume_ml.before)
            seen[f"{kind} 1-Dice"].append(1 - tract.overlap.dice)
            for key, profile in tract.profiles.items():
                seen[f"{kind} {key}"] += inner_change_sizes(profile.change).values()
    figures = [f"{key} {np.abs(values).max():.2f}" for key, values in seen.items() if values]
    return ", ".join([f"similarity {comparison.alignment.similarity:.2f}", *figures, f"changed: {comparison.changed}"])


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    parts = {part.__name__: part for part in (real, accuracy, lesions, redrawn, repeats, resection, similarity)}
    targets = Targets()
    for name in sys.argv[1:] or parts:
        parts[name](targets)
    targets.exit()


if __name__ == "__main__":
    main()
