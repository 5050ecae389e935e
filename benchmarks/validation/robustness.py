"""Checks that the tip is stable against a repeat scan, a cyst and moved ROIs, and prints where the method fails."""

import json

import numpy as np

from benchmarks.support.targets import Targets
from benchmarks.validation.studies import DEVELOPMENT, STUDIES, UNSEEN, SimulatedStudy
from pipeline.optic_radiation.find import RECIPE, measure
from pipeline.optic_radiation.hemisphere import Hemisphere
from pipeline.optic_radiation.methods import trace
from pipeline.options import Options
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe

MOVE_MM = 3.0


def _move_anterior_plane(rois: dict, by_mm: float) -> None:
    for name in ("reach", "temporal_stem"):
        box = rois[name]["boxes"][0]
        box["y"] = (box["y"][0], box["y"][1] + by_mm)


def _move_temporal_roi(rois: dict, by_mm: float) -> None:
    box = rois["temporal_gate"]["boxes"][0]
    box["y"] = (box["y"][0] + by_mm, box["y"][1] + by_mm)


MOVES = {"front_plane": _move_anterior_plane, "temporal_gate": _move_temporal_roi}


def tip_shifts(study: SimulatedStudy, name: str, by_mm: float) -> list[float]:
    """Return how far each side's tip moves when the recipe's ROIs in MOVES[name] shift anteriorly by `by_mm`.

    The shifts are cached beside the study's result, and are computed again when that result is newer.
    """
    path = study.folder / f"{name}{by_mm:+.0f}.json"
    if not path.exists() or path.stat().st_mtime < (study.result() / "result.json").stat().st_mtime:
        content = Recipe.load(RECIPE).model_dump()
        MOVES[name](content["regions"], by_mm)
        recipe, preparation, grid = Recipe.model_validate(content), study.preparation(), study.t1().grid
        shifts = []
        for side in Side:
            hemisphere = Hemisphere(preparation, preparation.tracker(recipe, side), Options())
            shifts.append(measure(trace("consult", hemisphere), hemisphere, grid).ml_tp_mm - _ml_tp(study, side))
        path.write_text(json.dumps(shifts))
    return json.loads(path.read_text())


def _ml_tp(study: SimulatedStudy, side: Side) -> float:
    found = study.summary()["optic_radiation"][side]
    return found["ml_tp_mm"] if found else np.nan


def _tip_difference_mm(first: SimulatedStudy, second: SimulatedStudy, side: Side) -> float:
    """Return the difference rounded to 0.1 mm, as the tips are, so that 3.0 mm is not taken for more than 3."""
    return round(abs(_ml_tp(first, side) - _ml_tp(second, side)), 1)


def _left_warnings(study: SimulatedStudy) -> set[str]:
    return {f["code"] for f in study.summary()["findings"] if f["severity"] == "review" and " left " in f["message"]}


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    targets = Targets()
    first, second = STUDIES["twenty-a"], STUDIES["twenty-b"]
    apart = np.array([_tip_difference_mm(first, second, side) for side in Side])
    targets.check("two scans of 20 directions agree within 3 mm", f"{apart} mm", apart.max() <= 3)

    cyst, intact = STUDIES["cyst"], STUDIES["plain-3"]
    own = sorted(_left_warnings(cyst) - _left_warnings(intact))
    targets.check("a cyst gives its side a finding that the intact head lacks", ", ".join(own), bool(own))
    moved = _tip_difference_mm(cyst, intact, Side.RIGHT)
    targets.check("and moves the other side by at most 2 mm", f"{moved:.1f} mm", moved <= 2)

    print("Limits, with no target:")
    for study in (STUDIES[name] for name in ("hairpins", "twenty-a", "twelve", "poor")):
        for side, found in study.summary()["optic_radiation"].items():
            measured = f"{found['ml_tp_mm']} {found['ml_tp_range_mm']}" if found else "null"
            loop = study.head.loop(Side(side))
            print(f"  {study.name}, radius {loop.turn_radius_mm:.1f} mm: true {loop.ml_tp_mm}, measured {measured}")

    # In each study one ROI moves anteriorly and the other posteriorly, in turn, which halves the work.
    for label, name, first_sign in (
        ("anterior exclusion plane", "front_plane", 1),
        ("temporal inclusion ROI", "temporal_gate", -1),
    ):
        studies = enumerate(DEVELOPMENT + UNSEEN)
        shifts = np.abs([tip_shifts(study, name, first_sign * (-1) ** (n // 2) * MOVE_MM) for n, study in studies])
        measured = f"at most {shifts.max():.1f} mm, mean {shifts.mean():.2f}, in {shifts.size} hemispheres"
        targets.check(f"moving the {label} by 3 mm moves the tip by at most 1 mm", measured, shifts.max() <= 1.0 + 1e-6)
    targets.exit()


if __name__ == "__main__":
    main()
