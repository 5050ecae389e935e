"""Maps from MNI space for pathways that run outside the brain, or that a tumour has moved."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from pipeline.anatomy.mni import MniMap
from pipeline.anatomy.template import template
from pipeline.image import Image, Space, grid_around, transform

_GRID = grid_around(np.array([[-80, -120, -72], [80, 88, 88]]), 4.0)
# Each place follows the white matter within about this distance.
STIFFNESS_MM = 8.0
# A bent map shifts rigidly out to the first distance. The shift fades over the second, or over twice its own length,
# so that the map cannot fold.
HELD_MM, FADING_MM = 6.0, 20.0
INVERSION_ROUNDS = 8


def extrapolate_map(mni: MniMap) -> MniMap:
    """Return a map that follows `mni` in the brain's white matter, and extrapolates smoothly from there.

    The registration sees only masked brains. Where the patient's mask holds more of the cisterns than the template's,
    it pulls the skull base out of place: by 13 mm at the chiasm in a real study.
    """
    points = _GRID.points().astype(float)
    white = template("wm").sample(points) > 0.5
    patient = mni.to_patient(points[white])
    affine = np.eye(4)
    affine[:3] = np.linalg.lstsq(np.column_stack([points[white], np.ones(len(patient))]), patient)[0].T
    sums = np.zeros((*_GRID.shape, 4))
    sums[white] = np.column_stack([transform(np.linalg.inv(affine), patient) - points[white], np.ones(len(patient))])
    sums = ndimage.gaussian_filter(sums, STIFFNESS_MM / _GRID.spacing_mm, axes=(0, 1, 2))
    # Far from any white matter the affine alone is left.
    return _with_inverse(affine, Image(sums[..., :3] / (sums[..., 3:] + 0.01), _GRID.affine, Space.MNI))


def bend_map(mni: MniMap, place_mm: np.ndarray, target: np.ndarray) -> MniMap:
    """Return the map, bent around the MNI point `place_mm` so that this lands on the patient's point `target`."""
    points = _GRID.points().astype(float)
    shift = transform(np.linalg.inv(mni.affine), target) - place_mm - mni.warp.sample(place_mm, outside=None)
    distance = cdist(points.reshape(-1, 3), [place_mm]).reshape(_GRID.shape)
    pull = np.interp(distance, [HELD_MM, HELD_MM + max(FADING_MM, 2 * float(np.linalg.norm(shift)))], [1, 0])
    warp = mni.warp.sample(points, outside=None) + pull[..., None] * shift
    return _with_inverse(mni.affine, Image(warp, _GRID.affine, Space.MNI))


def _with_inverse(affine: np.ndarray, warp: Image) -> MniMap:
    points, back = warp.grid.points(), -warp.data
    for _ in range(INVERSION_ROUNDS):
        back = -warp.sample(points + back, outside=None)
    return MniMap(affine, warp, warp.with_data(back))
