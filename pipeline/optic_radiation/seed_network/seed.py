"""Chooses the seed ROI in the optic tract, where tracking of the optic radiation starts."""

from pathlib import Path

import numpy as np

from pipeline.findings import Finding, note
from pipeline.image import Image
from pipeline.optic_radiation.seed_network.plausibility import VOXELS, Implausible, plausible_part
from pipeline.optic_radiation.seed_network.slab import Slab
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.tracking.rois import Rois

SEED_ROI = "optic_tract"


def optic_tract_seed(
    preparation: Preparation, rois: Rois, weights: Path | None = None
) -> tuple[np.ndarray, list[Finding]]:
    """Return the seed as a mask on `rois.grid`, and its findings.

    A user ROI comes first, then the network's segmentation. If that is implausible, the template's ROI is used, with a
    note.
    """
    if SEED_ROI in rois.user_rois:
        return rois.masks[SEED_ROI], []
    try:
        tract = segment_optic_tract(preparation, rois.side, weights)
        seed = tract.on(rois.grid, order=0).data
        if np.count_nonzero(seed & rois.open) < VOXELS[0] / 2:
            raise Implausible("the tract found lay where tracking may not go")
    except Implausible as cause:
        message = (
            f"The network's seed in the {rois.side} optic tract was not used, because {cause}. The template's "
            "ROI was used instead. Check that the radiation starts at the LGN."
        )
        return rois.masks[SEED_ROI], [note("template_seed", message)]
    return seed, []


def segment_optic_tract(preparation: Preparation, side: Side, weights: Path | None = None) -> Image:
    """Return the network's mask of the optic tract, on its slab. Raises `Implausible` if it cannot be one."""
    slab = Slab.of(preparation, side)

    def segment() -> np.ndarray:
        from pipeline.optic_radiation.seed_network.weights import load_weights

        return load_weights(weights).probability(slab.channels) > 0.5

    # A rerun that finds this in the cache need not import torch.
    tract = preparation.cached(f"{side}-seed", (slab.channels, weights and weights.read_bytes()), segment)
    return slab.image(plausible_part(tract, slab.channels))
