"""What the published methods have in common."""

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.findings import Finding, review
from pipeline.image import Image, grid_around
from pipeline.masks.density import density
from pipeline.optic_radiation.hemisphere import Hemisphere

# However few the streamlines, a voxel needs this many (Renauld et al. 2016), or single strays would make the mask.
LEAST_IN_VOXEL = 5


def support_by_density(hemisphere: Hemisphere, streamlines: Streamlines) -> Image:
    """Meyer's bundle is also judged alone, since by a share of all streamlines its few would count for nothing."""
    spacing_mm = float(hemisphere.density_grid.spacing_mm[0])
    grid = grid_around(streamlines.points[::5], spacing_mm, 6.0, hemisphere.preparation.anatomy.to_head)
    support = np.zeros(grid.shape, dtype=np.float32)
    for part in (streamlines, streamlines.select(hemisphere.bundles_of(streamlines)["meyer"])):
        # Half a streamline less, so that the mask's edge falls between the counts.
        least = max(hemisphere.tracker.recipe.threshold * len(part), LEAST_IN_VOXEL - 0.5)
        support = np.maximum(support, density(part, grid).data / least)
    return Image(np.minimum(support, 2), grid.affine)


def tissues_on_roi_grid(hemisphere: Hemisphere) -> np.ndarray:
    """The T1's fractions of fluid, grey and white matter, in the open voxels of the regions' grid."""
    regions = hemisphere.tracker.regions
    fractions = np.zeros((*regions.grid.shape, 3), dtype=np.float32)
    fractions[regions.open] = hemisphere.preparation.anatomy.tissues.sample(
        regions.grid.to_world(np.argwhere(regions.open))
    )
    return fractions


def calcarine(hemisphere: Hemisphere, tissues: np.ndarray) -> np.ndarray:
    """The visual cortex's region, without the white matter that a box, or a map from functional MRI, also holds."""
    regions = hemisphere.tracker.regions
    return regions.masks["visual_cortex"] & regions.open & (tissues[..., 2] < 0.5)


def reads_short(method: str, by_mm: float) -> Finding:
    message = (
        f"The {method} method is known to draw Meyer's loop too short, so tissue in front of its tip is not safe. The "
        f"range and the margin allow {by_mm:.0f} mm for that. Use the consult method to plan a resection."
    )
    return review("method_reads_short", message)
