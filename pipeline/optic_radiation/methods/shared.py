"""Functions that the ConTrack, thalamic and deterministic methods share."""

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.core.tissue import Tissue
from pipeline.findings import Finding, review
from pipeline.image import Image, grid_around
from pipeline.masks.density import density
from pipeline.optic_radiation.hemisphere import Hemisphere

# However few the streamlines, a voxel needs this many (Renauld et al. 2016), or single strays would make the mask.
MIN_IN_VOXEL = 5


def support_by_density(hemisphere: Hemisphere, streamlines: Streamlines) -> Image:
    """Return the streamline density, scaled to reach 1 at the mask's threshold and capped at 2.

    Meyer's bundle is also thresholded alone, since its few streamlines would vanish as a fraction of all.
    """
    spacing_mm = float(hemisphere.density_grid.spacing_mm[0])
    grid = grid_around(streamlines.points[::5], spacing_mm, 6.0, hemisphere.preparation.anatomy.to_head)
    support = np.zeros(grid.shape, dtype=np.float32)
    for part in (streamlines, streamlines.select(hemisphere.bundles_of(streamlines)["meyer"])):
        # Half a streamline less, so that the mask's edge falls between the counts.
        minimum = max(hemisphere.tracker.recipe.threshold * len(part), MIN_IN_VOXEL - 0.5)
        support = np.maximum(support, density(part, grid).data / minimum)
    return Image(np.minimum(support, 2), grid.affine)


def tissues_on_roi_grid(hemisphere: Hemisphere) -> np.ndarray:
    """Return the T1's tissue fractions on the ROIs' grid, with zeros where no streamline may go."""
    rois = hemisphere.tracker.rois
    fractions = np.zeros((*rois.grid.shape, len(Tissue)), dtype=np.float32)
    fractions[rois.open] = hemisphere.preparation.anatomy.tissues.sample(rois.grid.to_world(np.argwhere(rois.open)))
    return fractions


def calcarine(hemisphere: Hemisphere, tissues: np.ndarray) -> np.ndarray:
    """Return the visual cortex's ROI, without the white matter that a box or a functional MRI map also contains."""
    rois = hemisphere.tracker.rois
    return rois.masks["visual_cortex"] & rois.open & (tissues[..., Tissue.WHITE] < 0.5)


def reads_short(method: str, by_mm: float) -> Finding:
    """Return the warning that a method is known to draw Meyer's loop too short."""
    message = (
        f"The {method} method is known to draw Meyer's loop too short, so tissue in front of its tip is not safe. The "
        f"range and the margin allow {by_mm:.0f} mm for that. Use the consult method to plan a resection."
    )
    return review("method_reads_short", message)
