"""The seed network against the true optic tract, on the validation studies. It was trained on none of their heads.

python -m benchmarks.validation.seed [NAME ...]
"""

import sys

import numpy as np

from benchmarks.validation.studies import DEVELOPMENT, STUDIES, UNSEEN, Study
from pipeline.masks.threshold import dice
from pipeline.optic_radiation.find import RECIPE
from pipeline.optic_radiation.seed_network.plausibility import Implausible
from pipeline.optic_radiation.seed_network.seed import REGION, segment_optic_tract
from pipeline.optic_radiation.seed_network.slab import Slab, seed_window
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe
from pipeline.tracking.rois import place_rois

LEAST_DICE = 0.7


def overlaps(study: Study, preparation: Preparation, side: Side) -> tuple[float, float]:
    """Of the network's answer and of the template's region, within the seed's window. No answer counts as 0."""
    grid = Slab.of(preparation, side).grid
    true = study.truth.mask(f"optic_tract_{side}").on(grid, order=0).data & seed_window()
    template = place_rois(Recipe.load(RECIPE), side, preparation.anatomy).image(REGION).on(grid, order=0).data
    try:
        answer = segment_optic_tract(preparation, side).data
    except Implausible:
        answer = np.zeros_like(true)
    return dice(answer, true), dice(template & seed_window(), true)


def main() -> None:
    rows = []
    print(f"{'study':16}{'side':7}{'network':>8}{'template':>10}")
    for study in [STUDIES[name] for name in sys.argv[1:]] or DEVELOPMENT + UNSEEN:
        preparation = study.preparation()
        for side in Side:
            rows.append(overlaps(study, preparation, side))
            print(f"{study.name:16}{side:7}{rows[-1][0]:8.2f}{rows[-1][1]:10.2f}", flush=True)
    network, template = np.array(rows).T
    met = network.mean() >= LEAST_DICE
    print(
        f"{'met' if met else 'MISSED'}: mean Dice {network.mean():.2f} (target {LEAST_DICE}) over {len(rows)} "
        f"simulated hemispheres, least {network.min():.2f}; the template's region gives {template.mean():.2f}"
    )
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
