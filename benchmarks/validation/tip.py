"""Checks the measured ML-TP against the true one, on simulated studies that are run from DICOM to SEG.

python -m benchmarks.validation.tip [--development]
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import matplotlib.figure
import numpy as np

from benchmarks.support.real import WORK
from benchmarks.support.targets import Targets
from benchmarks.validation.studies import DEVELOPMENT, UNSEEN, SimulatedStudy
from pipeline.masks.threshold import dice
from pipeline.side import Side
from tests.support.segmentations import delivered_mask

TOLERANCE_MM = {3: 2.0, 1: 3.0}  # by the number of shells

LONG_LOOP_MM = 23.0


@dataclass(frozen=True)
class Row:
    """The true and the measured ML-TP of one hemisphere."""

    study: SimulatedStudy
    side: Side
    true_mm: float
    mask_mm: float  # from the true pole to the anterior edge of the SEG's segment, along the true axis
    reported_mm: float
    range_mm: tuple[float, float]
    dice: float

    @property
    def excess_mm(self) -> float:
        """How far the SEG's error exceeds the tolerance. It is negative within the tolerance."""
        return abs(self.mask_mm - self.true_mm) - TOLERANCE_MM[self.study.shells]


def row_of(study: SimulatedStudy, side: Side) -> Row:
    """Return one hemisphere's row. A side that was not found has infinite distances."""
    found, truth = study.summary()["optic_radiation"][side], study.truth.side(side)
    if found is None:
        return Row(study, side, truth.ml_tp_mm, np.inf, np.inf, (np.inf, np.inf), 0.0)
    mask = delivered_mask(study.result(), side)
    points = mask.occupied_points()
    mask_mm = ((truth.temporal_pole - points) @ study.truth.head_to_t1[:3, 1]).min()
    true_mask = study.truth.mask(f"optic_radiation_{side}")
    overlap = dice(mask.on(true_mask.grid, order=0).data, true_mask.data)
    return Row(study, side, truth.ml_tp_mm, mask_mm, found["ml_tp_mm"], tuple(found["ml_tp_range_mm"]), overlap)


def draw(rows: list[Row], path: Path) -> None:
    """Plot the reported ML-TP and its range against the true one, and save the plot at `path`."""
    figure = matplotlib.figure.Figure(figsize=(5.5, 5.5), layout="constrained")
    axes = figure.subplots()
    axes.axline((20, 20), slope=1, color="0.6", linewidth=1)
    for shells, label in ((1, "one shell"), (3, "three shells")):
        true, reported, near, far = np.array(
            [(row.true_mm, row.reported_mm, *row.range_mm) for row in rows if row.study.shells == shells]
        ).T
        axes.errorbar(true + 0.08 * (shells - 2), reported, [reported - near, far - reported], fmt="o", label=label)
    axes.set(xlabel="True ML-TP (mm)", ylabel="Reported ML-TP and its range (mm)", title="Simulated studies")
    axes.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    print("study            side   shells  true   SEG  reported  range         Dice")
    rows = []
    for study in DEVELOPMENT if "--development" in sys.argv else DEVELOPMENT + UNSEEN:
        for side in Side:
            rows.append(row := row_of(study, side))
            print(
                f"{study.name:16} {side:6} {study.shells:4}   {row.true_mm:5.1f} {row.mask_mm:5.1f} "
                f"{row.reported_mm:7.1f}   {row.range_mm[0]:4.1f} to {row.range_mm[1]:4.1f}  {row.dice:.2f}",
                flush=True,
            )
    draw(rows, WORK / "validation" / "tip.png")
    print(f"Measured against true: {WORK / 'validation' / 'tip.png'}")

    true, mask, reported = np.array([(row.true_mm, row.mask_mm, row.reported_mm) for row in rows]).T
    near, far = np.array([row.range_mm for row in rows]).T
    excess = np.array([row.excess_mm for row in rows])
    held = (near <= true) & (true <= far)
    print(f"Error of the SEG's tip: mean {np.mean(mask - true):+.1f} mm, SD {np.std(mask - true):.1f} mm")
    print(f"Reported tip against the SEG's tip: at most {np.abs(reported - mask).max():.1f} mm")
    targets = Targets()
    within = excess <= 0
    targets.check(
        "within 2 mm (three shells) or 3 mm (one) in 90%", f"{within.sum()} of {len(rows)}", within.mean() >= 0.9
    )
    targets.check("none misses by over 2 mm more", f"worst error {np.abs(mask - true).max():.1f} mm", excess.max() <= 2)
    one_t1 = np.array(["plain-1" in (row.study.name, row.study.anatomy_of) for row in rows])
    for which, chosen in (("all studies", np.ones(len(rows), dtype=bool)), ("those that share one T1", one_t1)):
        slope = np.polyfit(true[chosen], reported[chosen], 1)[0] if np.isfinite(reported).all() else np.nan
        targets.check(f"slope of at least 0.85 in {which}", f"{slope:.2f}", slope >= 0.85)
    short_by = (mask - true)[true.round(1) <= LONG_LOOP_MM]
    measured = f"{short_by.mean():+.1f} mm in {len(short_by)} hemispheres"
    targets.check("loops within 23 mm of the pole read short by a mean of at most 1 mm", measured, short_by.mean() <= 1)
    targets.check("the range holds the truth in 95%", f"{held.sum()} of {len(rows)}", held.mean() >= 0.95)
    widths = far - near
    targets.check("the range is at most 10 mm wide", f"{widths.min():.1f} to {widths.max():.1f} mm", widths.max() <= 10)
    targets.exit()


if __name__ == "__main__":
    main()
