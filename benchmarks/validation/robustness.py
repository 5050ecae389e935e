"""What must not move the tip, and where the method fails. The variants reuse the studies' preparations."""

import json
from collections.abc import Callable

import numpy as np

from benchmarks.targets import Targets
from benchmarks.validation.studies import DEVELOPMENT, STUDIES, UNSEEN, Study
from pipeline.optic_radiation.find import RECIPE, measure
from pipeline.optic_radiation.hemisphere import Hemisphere
from pipeline.optic_radiation.methods import trace
from pipeline.options import Options
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe

MOVE_MM = 3.0


def _front_plane(regions: dict, by_mm: float) -> None:
    for name in ("reach", "temporal_stem"):
        box = regions[name]["boxes"][0]
        box["y"] = (box["y"][0], box["y"][1] + by_mm)


def _temporal_gate(regions: dict, by_mm: float) -> None:
    box = regions["temporal_gate"]["boxes"][0]
    box["y"] = (box["y"][0] + by_mm, box["y"][1] + by_mm)


def tip_shifts(study: Study, move: Callable[[dict, float], None], by_mm: float) -> list[float]:
    """Kept beside the result that they are measured from, and made again when that is."""
    path = study.folder / f"{move.__name__.strip('_')}{by_mm:+.0f}.json"
    if not path.exists() or path.stat().st_mtime < (study.result() / "result.json").stat().st_mtime:
        content = Recipe.load(RECIPE).model_dump()
        move(content["regions"], by_mm)
        recipe, preparation, grid = Recipe.model_validate(content), study.preparation(), study.t1().grid
        shifts = []
        for side in Side:
            hemisphere = Hemisphere(preparation, preparation.tracker(recipe, side), Options())
            shifts.append(measure(trace("consult", hemisphere), hemisphere, grid).ml_tp_mm - _ml_tp(study, side))
        path.write_text(json.dumps(shifts))
    return json.loads(path.read_text())


def _ml_tp(study: Study, side: Side) -> float:
    found = study.summary()["optic_radiation"][side]
    return found["ml_tp_mm"] if found else np.nan


def main() -> None:
    targets = Targets()
    first, second = STUDIES["twenty-a"], STUDIES["twenty-b"]
    apart = np.abs([_ml_tp(first, side) - _ml_tp(second, side) for side in Side])
    targets.check("two scans of 20 directions agree within 3 mm", f"{apart.round(1)} mm", apart.max() <= 3)

    cyst, intact = STUDIES["cyst"], STUDIES["plain-3"]
    own = [f["code"] for f in cyst.summary()["findings"] if f["severity"] == "review" and " left " in f["message"]]
    targets.check("a cyst gives its side a finding", ", ".join(own), bool(own))
    moved = abs(_ml_tp(cyst, Side.RIGHT) - _ml_tp(intact, Side.RIGHT))
    targets.check("and moves the other side by at most 2 mm", f"{moved:.1f} mm", moved <= 2)

    print("Limits, with no target:")
    for study in (STUDIES[name] for name in ("hairpins", "twenty-a", "twelve", "poor")):
        for side, found in study.summary()["optic_radiation"].items():
            measured = f"{found['ml_tp_mm']} {found['ml_tp_range_mm']}" if found else "null"
            loop = study.head.loop(Side(side))
            print(f"  {study.name}, radius {loop.turn_radius_mm:.1f} mm: true {loop.ml_tp_mm}, measured {measured}")

    # Each study has one of the two moved forward and the other back, in turn, which halves the work.
    for label, move, first_sign in (("front exclusion plane", _front_plane, 1), ("temporal gate", _temporal_gate, -1)):
        studies = enumerate(DEVELOPMENT + UNSEEN)
        shifts = np.abs([tip_shifts(study, move, first_sign * (-1) ** (n // 2) * MOVE_MM) for n, study in studies])
        measured = f"at most {shifts.max():.1f} mm, mean {shifts.mean():.2f}, in {shifts.size} hemispheres"
        targets.check(f"moving the {label} by 3 mm moves the tip by at most 1 mm", measured, shifts.max() <= 1.0 + 1e-6)
    targets.leave()


if __name__ == "__main__":
    main()
