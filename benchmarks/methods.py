"""Times each tracking method on philips-2mm, after the shared preprocessing, and prints what it finds.

    python -m benchmarks.methods [METHOD ...]

The time includes the fibre orientations, masks and measures of both sides, and compiling any kernel that is not cached.
"""

import sys
import time

from benchmarks.support.real import philips_preparation
from benchmarks.support.targets import Targets
from pipeline.optic_radiation.find import OpticRadiations, find_optic_radiations
from pipeline.optic_radiation.measurements import USUAL
from pipeline.options import METHODS, Options

MAX_SECONDS = 120
MIN_SIDES = {"deterministic": 1}  # it found 7 of 10 when it was published


def figures_by_side(found: OpticRadiations) -> dict[str, dict[str, float]]:
    """Return ML-TP, the volume and the other measures of each side that was found."""
    return {
        side: {"ml_tp_mm": radiation.ml_tp_mm, "volume_ml": radiation.tract.volume_ml}
        | {measure.key: measure.value for measure in radiation.tract.measures}
        for side, radiation in found.sides.items()
        if radiation
    }


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    preparation, targets = philips_preparation(), Targets()
    for method in sys.argv[1:] or METHODS:
        started, cpu_started = time.perf_counter(), time.process_time()
        found = find_optic_radiations(preparation, preparation.anatomy.t1.grid, Options(method=method), lambda _: None)
        seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
        sides = figures_by_side(found)
        for side, figures in sides.items():
            print(f"{method}, {side}:", ", ".join(f"{key} {value:g}" for key, value in figures.items()))
        print(f"{method}, findings:", ", ".join(finding.code for finding in found.findings) or "none")
        targets.check(f"{method} gives its radiations", f"{len(sides)} of 2", len(sides) >= MIN_SIDES.get(method, 2))
        targets.check(
            f"{method} adds at most 2 minutes", f"{seconds:.0f} s ({cpu_seconds:.0f} s of CPU)", seconds <= MAX_SECONDS
        )
        for key, usual in USUAL.items() if method == "consult" else ():
            values = [figures[key] for figures in sides.values() if key in figures]
            usual_on_both = len(values) == 2 and all(usual.minimum <= value <= usual.maximum for value in values)
            targets.check(f"{key} is {usual.minimum:g} to {usual.maximum:g}", str(values), usual_on_both)
    targets.exit()


if __name__ == "__main__":
    main()
