"""The further pathways, redrawn regions and `compare`, against simulated truth and on philips-2mm.

python -m benchmarks.validation.pathways [real] [accuracy] [lesions] [redrawn] [repeats] [resection] [likeness]
"""

import json
import sys
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

from benchmarks.real import philips_preparation
from benchmarks.stored import store_result
from benchmarks.targets import Targets
from benchmarks.validation.studies import ONE_SHELL, STUDIES, Study
from consult_node.job import run_job
from consult_node.request import JobRequest
from pipeline.comparison.alignment import align_t1s
from pipeline.comparison.changes import judged_sizes
from pipeline.comparison.compare import ONE_BRAIN, Comparison, compare
from pipeline.cranial_nerves.find import FoundPathway, find_pathway
from pipeline.cranial_nerves.track import sample_centre_line
from pipeline.findings import Severity
from pipeline.image import Image, grid_around
from pipeline.options import Options
from pipeline.pathways.loading import SHIPPED, load_recipes
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.simulation import FaDrop, Head, Pose, Resection, Simulation, Truth, simulate
from pipeline.user_rois.reading import read_user_rois
from tests.support.known import known_preparation
from tests.support.segmentations import write_segmentation

RECIPES = load_recipes(("optic-nerve", "olfactory"))
MOST_MM = 2.0
ACCURACY_STUDIES = ("plain-1", "hard-1", "hard-2")
TWO_HEADS = ("hard-1", "hard-2")
SHIFTS_MM = {"up": (0, 0, 8), "forward": (0, 8, 0), "sideways": (8, 0, 0)}
MOVED = Study("moved-chiasm", replace(Head.varied(41, 26, 28), chiasm_shift_mm=SHIFTS_MM["up"]), ONE_SHELL)
OTHER_POSE = Pose((-11, 5, 8), (6, -9, 10))
POSES = (Pose(), OTHER_POSE, Pose((7, -6, -5), (-4, 7, -6)))
# The first five set the fixed limits of `compare`, and the last three were first run after that.
REPEATED_HEADS = {
    **{43: (24, 29), 44: (21, 32), 45: (33, 26), 46: (28, 19), 47: (30, 23)},
    **{48: (25, 31), 49: (34, 22), 50: (20, 27)},
}


def centre_line_error_mm(mask: Image, truth: Truth, name: str) -> float:
    """The mean distance of the mask's centre from the true mask's, over sections 2 mm apart along the true line."""
    name = name.replace("olfactory_tract", "olfactory")
    found, true = mask.occupied_points(), truth.mask(name).occupied_points()
    if name == "optic_chiasm":  # which is wider than long
        return float(np.linalg.norm(found.mean(axis=0) - true.mean(axis=0)))
    line = truth.centre_line(name)
    along_mm = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    of_found, of_true = (along_mm[KDTree(line).query(points)[1]] // 2 for points in (found, true))
    sections = np.intersect1d(of_found, of_true)[1:-1]  # the end sections gather all that lies beyond
    offsets = [found[of_found == at].mean(axis=0) - true[of_true == at].mean(axis=0) for at in sections]
    return float(np.linalg.norm(offsets, axis=1).mean())


def check_tracts(targets: Targets, what: str, found: FoundPathway, truth: Truth) -> None:
    errors = {name: tract and centre_line_error_mm(tract.mask, truth, name) for name, tract in found.tracts.items()}
    measured = [f"{name} {'null' if mm is None else f'{mm:.1f}'}" for name, mm in errors.items()]
    measured += [finding.code for finding in found.findings]
    met = all(mm is not None and mm <= MOST_MM for mm in errors.values())
    targets.check(f"{what}: centre lines within {MOST_MM} mm", ", ".join(measured), met)


def real(targets: Targets) -> None:
    preparation = philips_preparation()
    for recipe in RECIPES.values():
        found = find_pathway(preparation, preparation.anatomy.t1.grid, recipe)
        for name, tract in found.tracts.items():
            words = " ".join(np.roll(name.split("_"), 1))
            told = [finding.message for finding in found.findings if words in finding.message]
            needed = name.startswith(("optic_tract", "optic_chiasm"))
            measured = " ".join([f"{tract.volume_ml} mL." if tract else "null.", *told])
            targets.check(f"philips-2mm: {name}", measured, bool(tract or (told and not needed)))


def accuracy(targets: Targets) -> None:
    """From DICOM, through the product's own registration and corrections."""
    for study in map(STUDIES.get, ACCURACY_STUDIES):
        preparation = study.preparation()
        for recipe in RECIPES.values():
            check_tracts(targets, study.name, find_pathway(preparation, study.truth.grid, recipe), study.truth)


def lesions(targets: Targets) -> None:
    """On preparations taken from the truth."""
    head, drop = Head.varied(42, 26, 28), FaDrop()
    simulation = simulate(replace(head, fa_drop=drop, olfactory_tracts=False), pose=OTHER_POSE)
    preparation, grid = known_preparation(simulation), simulation.truth.grid
    tracts = find_pathway(preparation, grid, RECIPES["optic_nerve"]).tracts
    left, right = (np.array(tracts[f"optic_tract_{side}"].profiles[0].values, dtype=float) for side in Side)
    stations = sample_centre_line(RECIPES["optic_nerve"], "crossed", Side.RIGHT, preparation.anatomy.mni)
    true = stations.positions[stations.nearest(simulation.truth.from_template(drop.centre_mm))]
    point = np.nanargmax(left - right) + 1
    measured = f"FA {right[point - 1]} against {left[point - 1]} at point {point}; true {true:.1f}"
    targets.check("a drop in FA shows at its point", measured, abs(point - true) < 1)
    absent = find_pathway(preparation, grid, RECIPES["olfactory"]).tracts
    targets.check("no olfactory tracts give null", str(list(absent.values())), not any(absent.values()))
    for direction, shift_mm in SHIFTS_MM.items():
        simulation = simulate(replace(head, chiasm_shift_mm=shift_mm))
        _moved_chiasm(targets, f"chiasm 8 mm {direction}", known_preparation(simulation), simulation.truth)


def _moved_chiasm(targets: Targets, what: str, preparation: Preparation, truth: Truth) -> None:
    recipe = RECIPES["optic_nerve"]
    plain = find_pathway(preparation, truth.grid, recipe)
    doubts = [f.code for f in plain.findings if f.severity is Severity.REVIEW and "chiasm" in f.code]
    chiasm = plain.tracts["optic_chiasm"]
    error_mm = centre_line_error_mm(chiasm.mask, truth, "optic_chiasm") if chiasm else np.inf
    measured = ", ".join([f"{error_mm:.1f} mm" if chiasm else "null", *doubts])
    targets.check(f"{what}: found or doubted", measured, bool(doubts) or error_mm <= MOST_MM)
    supplied = read_user_rois({"chiasm": drawn_chiasm(truth)}, [recipe])
    check_tracts(targets, f"{what}, redrawn", find_pathway(preparation, truth.grid, recipe, supplied), truth)


def drawn_chiasm(truth: Truth) -> Image:
    """As roughly as a person would draw it: an ellipsoid, 1.7 mm off centre, on a grid of its own."""
    grid = grid_around(truth.chiasm, 0.8, pad_mm=10)
    return Image(np.linalg.norm((grid.points() - truth.chiasm - 1) / [7, 4, 3.5], axis=-1) <= 1, grid.affine)


def redrawn(targets: Targets) -> None:
    """Whole jobs, with the region as a NIfTI mask and as a segmentation among the study's files."""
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
            doubts = [f["code"] for f in content["findings"] if f["severity"] == "review" and "chiasm" in f["code"]]
            reused = "denoising" not in content["seconds"]
            met = (error_mm <= MOST_MM or bool(doubts)) if what == "plain" else (error_mm <= MOST_MM and reused)
            measured = f"{error_mm:.1f} mm, {doubts}, preparation {'reused' if reused else 'made'}"
            targets.check(f"moved chiasm, {what} job", measured, met)


def stored(simulation: Simulation, folder: Path) -> Path:
    """A result folder without its exports, from a preparation that is taken from the truth."""
    return store_result(simulation.scans, known_preparation(simulation), folder, Options(pathways=SHIPPED))


def repeats(targets: Targets) -> None:
    """Three scans of each head, from which the limits in docs/compare.md come or by which they are tried."""
    for seed, tips_mm in REPEATED_HEADS.items():
        with TemporaryDirectory() as name:
            scans = [
                stored(simulate(Head.varied(seed, *tips_mm), seed=number, pose=pose), Path(name) / str(number))
                for number, pose in enumerate(POSES, 1)
            ]
            for before, after in combinations(scans, 2):
                again = compare(before, after)
                targets.check(f"head {seed}, scans {before.name} and {after.name}", _greatest(again), not again.changed)


def resection(targets: Targets) -> None:
    head = replace(Head.varied(43, 24, 29), realistic_stem=True)
    with TemporaryDirectory() as name:
        before = stored(simulate(head, seed=1), Path(name) / "before")
        cut = simulate(replace(head, resection=Resection(Side.LEFT, 27)), seed=3, pose=OTHER_POSE)
        resected = compare(before, stored(cut, Path(name) / "resected"))
    tip = resected.tracts["optic_radiation_left"].tip_mm
    true_mm = cut.truth.side(Side.LEFT).ml_tp_mm - head.left.ml_tp_mm
    read = f"{tip.change} mm back, limit {tip.repeat_error}" if tip else "not found"
    measured = f"tip {read}, true {true_mm:.1f}; {_greatest(resected)}"
    met = bool(tip and tip.change > tip.repeat_error) and resected.changed == ["optic_radiation_left"]
    targets.check("a resection of the loop's anterior 5 mm", measured, met)


def likeness(targets: Targets) -> None:
    first, second = ((study.t1(), study.summary()["provenance"]["t1_to_head"]) for study in map(STUDIES.get, TWO_HEADS))
    found = align_t1s(first[0], np.array(first[1]), second[0], np.array(second[1])).likeness
    targets.check("two simulated heads are told apart", f"likeness {found:.2f}", found < ONE_BRAIN)


def _greatest(comparison: Comparison) -> str:
    """The greatest change of each kind, in the radiations and in the thin tracts."""
    seen = defaultdict(list)
    for name, tract in comparison.tracts.items():
        if tract.volume_ml:
            kind = "radiation" if "radiation" in name else "thin"
            seen[f"{kind} tip"] += [tract.tip_mm.change] if tract.tip_mm else []
            seen[f"{kind} volume"].append(tract.volume_ml.change / tract.volume_ml.before)
            seen[f"{kind} 1-Dice"].append(1 - tract.overlap.dice)
            for key, profile in tract.profiles.items():
                seen[f"{kind} {key}"] += judged_sizes(profile.change).values()
    figures = [f"{key} {np.abs(values).max():.2f}" for key, values in seen.items() if values]
    return ", ".join([f"likeness {comparison.alignment.likeness:.2f}", *figures, f"changed: {comparison.changed}"])


def main() -> None:
    parts = {part.__name__: part for part in (real, accuracy, lesions, redrawn, repeats, resection, likeness)}
    targets = Targets()
    for name in sys.argv[1:] or parts:
        parts[name](targets)
    targets.leave()


if __name__ == "__main__":
    main()
