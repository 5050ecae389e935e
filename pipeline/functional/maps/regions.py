"""Finds the visual cortex and the LGN among the significant voxels of a map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pipeline.functional.maps.model import threshold_z
from pipeline.image import Image
from pipeline.side import Side
from pipeline.tracking.recipe import Box, Tube

# The chance of any false voxel in the brain, and of a false LGN on either side. The second is lower, because a
# false LGN would move the seed.
BRAIN_LEVEL, LGN_LEVEL = 0.05, 0.01
# In MNI millimetres, for the right side. Pictures also excite the lateral and ventral visual areas, which the
# radiation does not reach, and which would let other tracts pass for it.
MEDIAL_OCCIPITAL = Box(x=(0, 30), y=(-115, -58), z=(-20, 32))
CALCARINE = Tube(points=((11, -100, -3), (9, -88, 2), (10, -76, 8), (16, -62, 6)), radius=16)
LGN_SEARCH = Tube(points=((23.3, -23.3, -7.4),), radius=10)
# A significant cluster reaches out to p = 0.001, since a tract loses more by too small a cortex than by too large.
OUTLINE_Z = 3.09
# A few voxels are a vessel, or chance.
MIN_CLUSTER_ML = 0.2
# The LGN's centre is that of the response under a Gaussian window of its own size, which is moved until it rests.
LGN_WINDOW_MM, WINDOW_STEPS = 3.5, 20


@dataclass(frozen=True, eq=False)
class VoxelMap:
    """A z map on the BOLD series' voxels, in the T1's space."""

    z: Image  # 0 outside `tested`
    tested: np.ndarray
    mni: np.ndarray  # each voxel's coordinates

    @property
    def voxel_ml(self) -> float:
        """The volume of one voxel."""
        return self.z.grid.voxel_mm3 / 1000

    def within(self, shape: Box | Tube, side: Side) -> np.ndarray:
        """Return the tested voxels in a shape on one side. The shape is drawn for the right."""
        mirrored = self.mni * [side.sign, 1, 1]
        return self.tested & shape.holds(mirrored) & (mirrored[..., 0] > 0)


class FoundLgn(NamedTuple):
    """Where an LGN responded, and how strongly."""

    centre: np.ndarray  # in the T1's millimetres
    peak_z: float
    volume_mm3: float  # of its significant voxels, which grows with the signal
    away_mm: float  # from its usual place, in MNI space


def find_cortex(found: VoxelMap, threshold: float, outline: float, side: Side) -> np.ndarray:
    """Return the clusters above the z `outline` in one side's medial occipital lobe. The mask may be empty.

    A cluster counts only if enough of it is also above `threshold`.
    """
    labels, count = ndimage.label((found.z.data >= outline) & found.within(MEDIAL_OCCIPITAL, side))
    significant_ml = np.bincount(labels[found.z.data >= threshold], minlength=count + 1) * found.voxel_ml
    return (significant_ml >= MIN_CLUSTER_ML)[labels] & (labels > 0)


def find_lgn(found: VoxelMap, side: Side) -> FoundLgn | None:
    """Return the significant peak near the LGN's usual place, or None.

    It must be a local maximum, so that the flank of the pulvinar's or the hippocampus's response is not taken for it.
    Of several that are about as strong, the nearest to that place wins.
    """
    z, searched = found.z.data, found.within(LGN_SEARCH, side)
    threshold = threshold_z(sum(found.within(LGN_SEARCH, either).sum() for either in Side), LGN_LEVEL)
    peaks = np.argwhere(searched & (z >= threshold) & (z == ndimage.maximum_filter(z, 3)))
    if not len(peaks):
        return None
    offsets_mm = found.mni * [side.sign, 1, 1] - LGN_SEARCH.points[0]
    away_mm = np.linalg.norm(offsets_mm[tuple(peaks.T)], axis=1)
    peak = tuple(peaks[np.argmax(z[tuple(peaks.T)] * np.exp(-((away_mm / LGN_SEARCH.radius) ** 2)))])
    near = np.linalg.norm(offsets_mm - offsets_mm[peak], axis=-1) <= 2 * LGN_WINDOW_MM
    points, centre = found.z.grid.to_world(np.argwhere(near)), found.z.grid.to_world(np.array(peak))
    for _ in range(WINDOW_STEPS):
        weights = np.maximum(z[near], 0) ** 2 * np.exp(-((points - centre) ** 2).sum(axis=1) / (2 * LGN_WINDOW_MM**2))
        centre = np.average(points, axis=0, weights=weights)
    volume_mm3 = 1000 * found.voxel_ml * int((z[near] >= threshold).sum())
    offset_mm = np.average(offsets_mm[near], axis=0, weights=weights)
    return FoundLgn(centre, float(z[peak]), volume_mm3, float(np.linalg.norm(offset_mm)))
