"""Checks each method's tip and Dice overlap, and the landmarks, against the truth of simulated studies.

    python -m benchmarks.validation.methods [NAME ...]

The methods run on the studies' cached preprocessing. Their figures are cached beside each study's result, and are
computed again when that result is newer.
"""

import json
import sys
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.support.targets import Targets
from benchmarks.validation.studies import DEVELOPMENT, STUDIES, SimulatedStudy
from pipeline.image import Image
from pipeline.masks.threshold import dice
from pipeline.measures.anatomical.landmarks import horn_tip
from pipeline.measures.lgn import find_lgn
from pipeline.optic_radiation.find import RECIPE, measure
from pipeline.optic_radiation.hemisphere import Hemisphere, Untracked
from pipeline.optic_radiation.methods import trace
from pipeline.options import METHODS, Options
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe

LANDMARK_MM = 2.0
MIN_FRACTION_FOUND = 0.85  # 14 of 16 hemispheres


@dataclass(frozen=True)
class ErrorLimits:
    """How far a method may be from the truth. A positive error of ML-TP is a loop drawn too short."""

    max_short_mm: float
    max_mean_error_mm: float
    min_dice: float


# From docs/other-methods.md. No loop may be shorter than the method's range allows for, the mean error may be the
# documented mean plus one SD, and Dice may be 0.1 below the documented one.
LIMITS = {
    "contrack": ErrorLimits(10.0, 3.0 + 3.3, 0.67 - 0.1),
    "thalamic": ErrorLimits(15.0, 2.1 + 2.1, 0.65 - 0.1),
    "deterministic": ErrorLimits(20.0, 4.9 + 3.4, 0.69 - 0.1),
    # It gives no warning that it reads short, so it must do better. docs/validation.md has its figures.
    "consult": ErrorLimits(5.0, 2.0, 0.55),
}


def figures_of(study: SimulatedStudy) -> list[dict]:
    """Return, for each side, the true ML-TP, each method's reading or None, and the errors of the landmarks."""
    path = study.folder / "methods.json"
    if not path.exists() or path.stat().st_mtime < (study.result() / "result.json").stat().st_mtime:
        preparation, recipe = study.preparation(), Recipe.load(RECIPE)
        hemispheres = (Hemisphere(preparation, preparation.tracker(recipe, side), Options()) for side in Side)
        path.write_text(json.dumps([_figures(study, hemisphere) for hemisphere in hemispheres]))
    return json.loads(path.read_text())


def _figures(study: SimulatedStudy, hemisphere: Hemisphere) -> dict:
    side, anatomy = hemisphere.side, hemisphere.preparation.anatomy
    truth, true_mask = study.truth.side(side), study.truth.mask(f"optic_radiation_{side}")
    horn, pole, lgn = (
        horn_tip(anatomy, side),
        anatomy.occipital_poles[side],
        find_lgn(hemisphere.tracker, anatomy),
    )
    return {
        "true_mm": truth.ml_tp_mm,
        "horn_mm": np.inf if horn is None else float(anatomy.anterior_mm(horn) - anatomy.anterior_mm(truth.horn_tip)),
        "pole_mm": np.inf
        if pole is None
        else float(anatomy.anterior_mm(pole) - anatomy.anterior_mm(truth.occipital_pole)),
        "lgn_mm": np.inf if lgn is None else float(np.linalg.norm(lgn.centre - truth.lgn)),
        "lgn_mm3": np.nan if lgn is None else lgn.volume_mm3,
        "consult": _read_delivered(study, side, true_mask),
        **{method: _trace_and_read(method, hemisphere, true_mask) for method in METHODS if method != "consult"},
    }


def _read_delivered(study: SimulatedStudy, side: Side, true_mask: Image) -> dict | None:
    found = study.summary()["optic_radiation"][side]
    if found is None:
        return None
    mask = Image.load(study.result() / "images" / f"optic_radiation_{side}.nii.gz")
    return _reading(found["ml_tp_mm"], found["ml_tp_range_mm"], mask, true_mask, warns=False)


def _trace_and_read(method: str, hemisphere: Hemisphere, true_mask: Image) -> dict | None:
    try:
        tracing = trace(method, replace(hemisphere, options=Options(method=method)))
        radiation = measure(tracing, hemisphere, true_mask.grid)
    except Untracked:
        return None
    warns = any(finding.code == "method_reads_short" for finding in tracing.findings)
    return _reading(radiation.ml_tp_mm, radiation.ml_tp_range_mm, radiation.tract.mask, true_mask, warns)


def _reading(ml_tp_mm: float, range_mm: tuple[float, float], mask: Image, true_mask: Image, warns: bool) -> dict:
    overlap = dice(mask.on(true_mask.grid, order=0).data > 0, true_mask.data)
    return {"ml_tp_mm": ml_tp_mm, "range_mm": range_mm, "dice": overlap, "warns": warns}


def print_row(method: str, sides: list[dict]) -> None:
    """Print one method's row of the table."""
    found = [(side["true_mm"], side[method]) for side in sides if side[method]]
    if len(found) < 2:
        print(f"{method:14} {len(found):2} of {len(sides):2}")
        return
    true, read, near, far, overlap = np.array([(t, r["ml_tp_mm"], *r["range_mm"], r["dice"]) for t, r in found]).T
    errors = read - true
    print(
        f"{method:14} {len(found):2} of {len(sides):2} {errors.mean():+8.1f} {errors.std():5.1f} "
        f"{errors.min():+6.1f} to {errors.max():+5.1f} {np.polyfit(true, read, 1)[0]:6.2f} {overlap.mean():5.2f} "
        f"{np.sum((near <= true) & (true <= far)):8}"
    )


def check_method(targets: Targets, method: str, sides: list[dict]) -> None:
    """Check how often a method finds the tract, and its errors against its limits. A warning excuses no error."""
    limits, found = LIMITS[method], [side for side in sides if side[method]]
    enough = len(found) >= MIN_FRACTION_FOUND * len(sides)
    targets.check(f"{method} finds {MIN_FRACTION_FOUND:.0%} of the tracts", f"{len(found)} of {len(sides)}", enough)
    if not found:
        return
    errors = np.array([side[method]["ml_tp_mm"] - side["true_mm"] for side in found])
    for what, error_mm, limit_mm in (
        ("draws no loop short by over", errors.max(), limits.max_short_mm),
        ("has a mean error within", abs(errors.mean()), limits.max_mean_error_mm),
    ):
        targets.check(f"{method} {what} {limit_mm:.1f} mm", f"{error_mm:.1f} mm", error_mm <= limit_mm)
    overlap = np.mean([side[method]["dice"] for side in found])
    targets.check(f"{method} has a mean Dice of {limits.min_dice:.2f}", f"{overlap:.2f}", overlap >= limits.min_dice)
    if method != "consult":
        warned = sum(side[method]["warns"] for side in found)
        targets.check(f"{method} warns that it reads short", f"{warned} of {len(found)}", warned == len(found))


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    studies = [STUDIES[name] for name in sys.argv[1:]] or DEVELOPMENT
    sides = [side for study in studies for side in figures_of(study)]
    print("Error of ML-TP in mm on simulated studies. A positive error is a loop drawn too short.")
    print("method         found        mean    SD    min to   max  slope  Dice  in range")
    for method in METHODS:
        print_row(method, sides)
    horn, pole, lgn, lgn_mm3 = np.abs([[s[key] for s in sides] for key in ("horn_mm", "pole_mm", "lgn_mm", "lgn_mm3")])
    print(f"LGN: {lgn.min():.1f} to {lgn.max():.1f} mm from its centre, {lgn_mm3.min():.0f} to {lgn_mm3.max():.0f} mm³")
    targets = Targets()
    for method in METHODS:
        check_method(targets, method, sides)
    for label, errors in (("the horn's tip", horn), ("the occipital pole", pole), ("the LGN's centre", lgn)):
        targets.check(f"{label} is found within 2 mm", f"at most {errors.max():.1f} mm", errors.max() <= LANDMARK_MM)
    targets.exit()


if __name__ == "__main__":
    main()
