"""The input and the output of a method that traces one optic radiation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.findings import Finding
from pipeline.image import Grid, Image, grid_around
from pipeline.measures.bundles import sort_into_bundles
from pipeline.options import Options
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.tracking.field import FibreField
from pipeline.tracking.recipe import TRACKING_MASK
from pipeline.tracking.tracker import Tracker


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """The input of a method: the prepared study, one side's tracker, and the options."""

    preparation: Preparation
    tracker: Tracker  # of the optic radiation's recipe
    options: Options

    @property
    def side(self) -> Side:
        """The side of the patient."""
        return self.tracker.rois.side

    @property
    def density_grid(self) -> Grid:
        """The grid for streamline density: half the diffusion voxel, as published, but at most 1 mm for a sharp tip."""
        spacing_mm = float(np.clip(self.preparation.diffusion.voxel_mm / 2, 0.75, 1.0))
        points = self.tracker.rois.image(TRACKING_MASK).occupied_points()
        return grid_around(points, spacing_mm, 2.0, self.preparation.anatomy.to_head)

    @property
    def lgn(self) -> np.ndarray:
        """The centre of the LGN's ROI, which exists even if no nucleus is found in it."""
        return self.tracker.rois.image("lgn").occupied_points().mean(axis=0)

    def bundles_of(self, streamlines: Streamlines) -> dict[str, np.ndarray]:
        """Return, for each of the three bundles, which of the streamlines belong to it."""
        return sort_into_bundles(streamlines, self.lgn, self.preparation.anatomy.to_head, self.side.sign)


@dataclass(frozen=True, eq=False)
class Tracing:
    """The output of a method: the streamlines and the support map of one optic radiation."""

    streamlines: Streamlines  # each from the thalamus to the cortex
    support: Image  # twice the probability of the tract; the mask is where this reaches 1
    # How much more anterior, and more posterior, the data could put the tip than the mask does.
    uncertainty_mm: tuple[float, float] = (0.0, 0.0)
    findings: tuple[Finding, ...] = ()
    parts: Mapping[str, np.ndarray] = field(default_factory=dict)  # the streamlines in each of a method's own bundles
    fibres: FibreField | None = None  # where the method reaches further than the hemisphere's own field
    is_sheet: bool = False  # the support has no gaps, so whatever stands apart from it is a stray strand
    scores: np.ndarray | None = None  # one for each streamline, if the method scores them


class Untracked(Exception):
    """The data do not support this side's radiation. The message says why, to follow "because"."""
