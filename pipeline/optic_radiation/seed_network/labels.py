"""Examples for training. Nobody draws the labels: they come from tracking, and so are model-labelled."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.masks.density import density
from pipeline.optic_radiation.seed_network.plausibility import Implausible, plausible_part
from pipeline.optic_radiation.seed_network.slab import Slab, without_margin
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe
from pipeline.tracking.tracker import Starts

RECIPE = Path(__file__).with_name("labels.toml")
CHIASM_FA = 0.3  # as published
MIN_STREAMLINES = 100
MARGIN = 5  # voxels around the slab, about as far as augmentation moves it


@dataclass(frozen=True, eq=False)
class Example:
    """One hemisphere's slab and its label, both with a margin."""

    channels: np.ndarray
    label: np.ndarray


def example_of(preparation: Preparation, side: Side) -> Example:
    """Return a training example whose label is the optic tract as tracked from the chiasm.

    Raises `Implausible` if that label cannot be an optic tract, as happens with artefacts.
    """
    tracker = preparation.tracker(Recipe.load(RECIPE), side)
    fa = tracker.field.image(tracker.field.tensors.fa).on(tracker.rois.grid).data
    chiasm = tracker.rois.masks["chiasm"] & (fa > CHIASM_FA)
    streamlines = tracker.track("from_chiasm", Starts.within(chiasm)).streamlines
    if len(streamlines) < MIN_STREAMLINES:
        raise Implausible("almost no streamlines run from the chiasm to the LGN")
    slab = Slab.of(preparation, side, MARGIN)
    label = density(streamlines, slab.grid).data >= tracker.recipe.threshold * len(streamlines)
    plausible_part(without_margin(label), without_margin(slab.channels))
    return Example(slab.channels, label)
