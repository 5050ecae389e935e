"""Each method's tip and overlap, and the default method's measures, against the truth of simulated studies.

    python -m benchmarks.validation.methods [NAME ...]

The methods run on the studies' kept preparations. Their figures are kept beside each study's result, and made again
when that is.
"""

import json
import sys
from dataclasses import replace

import numpy as np

from benchmarks.targets import Targets
from benchmarks.validation.studies import DEVELOPMENT, STUDIES, Study
from pipeline.image import Image
from pipeline.masks.threshold import dice
from pipeline.measures.landmarks import horn_tip
from pipeline.measures.lgn import find_lgn
from pipeline.optic_radiation.find import RECIPE, measure
from pipeline.optic_radiation.hemisphere import Hemisphere, Untracked
from pipeline.optic_radiation.methods import trace
from pipeline.options import METHODS, Options
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe

# A method whose tip lies further behind the truth than this, in any hemisphere, must say that it reads short.
SHORT_MM = 5.0
LANDMARK_MM = 2.0


def figures_of(study: Study) -> list[dict]:
    """For each side: the truth, each method's reading or None, and the errors of the landmarks."""
    path = study.folder / "methods.json"
    if not path.exists() or path.stat().st_mtime < (study.result() / "result.json").stat().st_mtime:
        preparation, recipe = study.preparation(), Recipe.load(RECIPE)
        hemispheres = (Hemisphere(preparation, preparation.tracker(recipe, side), Options()) for side in Side)
        path.write_text(json.dumps([_figures(study, hemisphere) for hemisphere in hemispheres]))
    return json.loads(path.read_text())


def _figures(study: Study, hemisphere: Hemisphere) -> dict:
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
        "consult": _delivered(study, side, true_mask),
        **{method: _traced(method, hemisphere, true_mask) for method in METHODS if method != "consult"},
    }


def _delivered(study: Study, side: Side, true_mask: Image) -> dict | None:
    found = study.summary()["optic_radiation"][side]
    if found is None:
        return None
    mask = Image.load(study.result() / "images" / f"optic_radiation_{side}.nii.gz")
    return _reading(found["ml_tp_mm"], found["ml_tp_range_mm"], mask, true_mask, warns=False)


def _traced(method: str, hemisphere: Hemisphere, true_mask: Image) -> dict | None:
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


def print_row(method: str, sides: list[dict]) -> bool:
    """Gives whether the method is honest: never much too short, or else saying so."""
    found = [(side["true_mm"], side[method]) for side in sides if side[method]]
    if len(found) < 2:
        print(f"{method:14} {len(found):2} of {len(sides):2}")
        return False
    true, read, near, far, overlap = np.array([(t, r["ml_tp_mm"], *r["range_mm"], r["dice"]) for t, r in found]).T
    errors = read - true
    print(
        f"{method:14} {len(found):2} of {len(sides):2} {errors.mean():+8.1f} {errors.std():5.1f} "
        f"{errors.min():+6.1f} to {errors.max():+5.1f} {np.polyfit(true, read, 1)[0]:6.2f} {overlap.mean():5.2f} "
        f"{np.sum((near <= true) & (true <= far)):8}"
    )
    return errors.max() <= SHORT_MM or all(reading["warns"] for _, reading in found)


def main() -> None:
    studies = [STUDIES[name] for name in sys.argv[1:]] or DEVELOPMENT
    sides = [side for study in studies for side in figures_of(study)]
    print("Error of ML-TP in mm on simulated studies. A positive error is a loop drawn too short.")
    print("method         found        mean    SD  least to  most  slope  Dice  in range")
    dishonest = [method for method in METHODS if not print_row(method, sides)]
    horn, pole, lgn, lgn_mm3 = np.abs([[s[key] for s in sides] for key in ("horn_mm", "pole_mm", "lgn_mm", "lgn_mm3")])
    print(f"LGN: {lgn.min():.1f} to {lgn.max():.1f} mm from its centre, {lgn_mm3.min():.0f} to {lgn_mm3.max():.0f} mm³")
    targets = Targets()
    targets.check("each method tracks, and says so if it reads short", ", ".join(dishonest) or "all", not dishonest)
    for label, errors in (("the horn's tip", horn), ("the occipital pole", pole)):
        targets.check(f"{label} is found within 2 mm", f"at most {errors.max():.1f} mm", errors.max() <= LANDMARK_MM)
    targets.leave()


if __name__ == "__main__":
    main()
