"""The radiation's three bundles, by the direction in which a streamline leaves the LGN (Sherbondy et al. 2008)."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, bounding_box, transform
from pipeline.masks.density import density
from pipeline.measures.centre_lines import resample_streamlines, subsample

# The direction is read where a streamline has got this far from the LGN's centre, and clear of the nucleus.
LEAVING_MM = 12.0
# Meyer's bundle leaves at least 20° anteriorly and at most 15° superiorly, and the central one within 40° of lateral.
ANTERIOR_SINE, SUPERIOR_SINE, LATERAL_COSINE = np.sin(np.radians(20)), np.sin(np.radians(15)), np.cos(np.radians(40))
# Whatever its first direction, a streamline that gets this far anterior to the LGN runs in the loop.
LOOP_MM = 10.0
RESAMPLED_POINTS = 48
# A bundle claims a voxel that this fraction of a sample of its streamlines enters.
CLAIMING_FRACTION = 0.005
SAMPLED_STREAMLINES = 1500


def sort_into_bundles(
    streamlines: Streamlines, lgn: np.ndarray, to_head: np.ndarray, sign: int
) -> dict[str, np.ndarray]:
    """Return, for each bundle, which of the streamlines belong to it. `sign` is the sign of x on this side."""
    lines = transform(to_head, resample_streamlines(streamlines, RESAMPLED_POINTS)) - transform(to_head, lgn)
    distances_mm = np.sqrt(np.einsum("spi,spi->sp", lines, lines))
    past_lgn = np.arange(RESAMPLED_POINTS) >= distances_mm.argmin(axis=1)[:, None]
    leaving = np.arange(len(lines)), (past_lgn & (distances_mm >= LEAVING_MM)).argmax(axis=1)
    lateral, anterior, superior = (lines[leaving] * [sign, 1, 1]).T / np.maximum(distances_mm[leaving], 1e-6)
    loops = (past_lgn & (lines[..., 1] >= LOOP_MM) & (lines[..., 2] < 0)).any(axis=1)
    meyer = loops | ((anterior >= ANTERIOR_SINE) & (superior <= SUPERIOR_SINE))
    central = ~meyer & (lateral >= LATERAL_COSINE)
    return {"meyer": meyer, "central": central, "direct": ~meyer & ~central}


def split_mask(mask: Image, parts: Mapping[str, Streamlines]) -> dict[str, Image]:
    """Divide `mask` among sets of streamlines, and return a mask for each set that gets any voxel.

    The masks overlap where the sets mingle, and together they fill `mask`.
    """
    box = bounding_box(mask.data)
    near = mask.cropped(box)
    samples = [subsample(part, SAMPLED_STREAMLINES) for part in parts.values()]
    claims = np.array([density(s, near.grid).data[near.data] > CLAIMING_FRACTION * len(s) for s in samples])
    claimed, points = claims.any(axis=0), near.occupied_points()
    if claimed.any():
        # The loop's anterior edge has few streamlines, and must not be missing from Meyer's bundle for that.
        claims[:, ~claimed] = claims[:, claimed][:, KDTree(points[claimed]).query(points[~claimed])[1]]
    masks = {}
    for name, claim in zip(parts, claims, strict=True):
        if claim.any():
            masks[name] = mask.with_data(np.zeros(mask.data.shape, dtype=bool))
            masks[name].data[box][near.data] = claim
    return masks
