"""Checks the seed network against the true optic tract of the validation studies, none of which it was trained on.

python -m benchmarks.validation.seed [NAME ...]
"""

import sys

import numpy as np

from benchmarks.support.targets import Targets
from benchmarks.validation.studies import DEVELOPMENT, STUDIES, UNSEEN, SimulatedStudy
from pipeline.masks.threshold import dice
from pipeline.optic_radiation.find import RECIPE
from pipeline.optic_radiation.seed_network.plausibility import Implausible
from pipeline.optic_radiation.seed_network.seed import SEED_ROI, segment_optic_tract
from pipeline.optic_radiation.seed_network.slab import Slab, seed_window
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe
from pipeline.tracking.rois import place_rois

MIN_DICE = 0.7


def overlaps(study: SimulatedStudy, preparation: Preparation, side: Side) -> tuple[float, float]:
    """Return the Dice of the network's mask and of the template's ROI with the true tract, in the seed's window.

    An implausible mask counts as 0.
    """
    grid = Slab.of(preparation, side).grid
    true = study.truth.mask(f"optic_tract_{side}").on(grid, order=0).data & seed_window()
    template = place_rois(Recipe.load(RECIPE), side, preparation.anatomy).image(SEED_ROI).on(grid, order=0).data
    try:
        predicted = segment_optic_tract(preparation, side).data
    except Implausible:
        predicted = np.zeros_like(true)
    return dice(predicted, true), dice(template & seed_window(), true)


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    rows = []
    print(f"{'study':16}{'side':7}{'network':>8}{'template':>10}")
    for study in [STUDIES[name] for name in sys.argv[1:]] or DEVELOPMENT + UNSEEN:
        preparation = study.preparation()
        for side in Side:
            rows.append(overlaps(study, preparation, side))
            print(f"{study.name:16}{side:7}{rows[-1][0]:8.2f}{rows[-1][1]:10.2f}", flush=True)
    network, template = np.array(rows).T
    print(f"{len(rows)} hemispheres. Minimum Dice: {network.min():.2f}. The template ROI's mean: {template.mean():.2f}")
    targets = Targets()
    targets.check(f"mean Dice of at least {MIN_DICE}", f"{network.mean():.2f}", network.mean() >= MIN_DICE)
    targets.exit()


if __name__ == "__main__":
    main()
