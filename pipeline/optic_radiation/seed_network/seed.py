"""Where tracking of the optic radiation starts."""

from pathlib import Path

import numpy as np

from pipeline.findings import Finding, note
from pipeline.image import Image
from pipeline.optic_radiation.seed_network.plausibility import VOXELS, Implausible, plausible_part
from pipeline.optic_radiation.seed_network.slab import Slab
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.tracking.rois import Rois

REGION = "optic_tract"


def optic_tract_seed(
    preparation: Preparation, regions: Rois, weights: Path | None = None
) -> tuple[np.ndarray, list[Finding]]:
    """A mask on `regions.grid`: the user's region, else the network's answer, else the template's with a note."""
    if REGION in regions.supplied:
        return regions.masks[REGION], []
    try:
        tract = segment_optic_tract(preparation, regions.side, weights)
        seed = tract.on(regions.grid, order=0).data
        if np.count_nonzero(seed & regions.open) < VOXELS[0] / 2:
            raise Implausible("the tract found lay where tracking may not go")
    except Implausible as cause:
        message = (
            f"The network's seed in the {regions.side} optic tract was not used, because {cause}. The template's "
            "region served instead. Check that the radiation starts at the LGN."
        )
        return regions.masks[REGION], [note("template_seed", message)]
    return seed, []


def segment_optic_tract(preparation: Preparation, side: Side, weights: Path | None = None) -> Image:
    """The optic tract beside the midbrain, on its slab. Raises `Implausible`."""
    from pipeline.optic_radiation.seed_network.weights import load_weights

    slab = Slab.of(preparation, side)
    return slab.image(plausible_part(load_weights(weights).probability(slab.channels) > 0.5, slab.channels))
