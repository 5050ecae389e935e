"""The map between the patient and MNI space."""

from dataclasses import dataclass

import numpy as np

from pipeline.anatomy.registration.affine import register_affine
from pipeline.anatomy.registration.syn import register_syn
from pipeline.anatomy.template import template
from pipeline.image import Image, grid_around, transform

# The map only places generous ROIs; the tip itself comes from the diffusion data.
REGISTRATION_MM = 2.0
# Opposite corners, in MNI millimetres, of a box around the recipes' ROIs. Beyond it the map is affine.
WARPED_SLAB = np.array([[-76.0, -112.0, -58.0], [76.0, 78.0, 44.0]])


@dataclass(frozen=True, eq=False)
class MniMap:
    """The affine and nonlinear transforms between the patient's RAS millimetres and MNI space."""

    affine: np.ndarray  # from warped MNI millimetres to the patient
    warp: Image  # displacements that come before the affine, on the way to the patient
    unwarp: Image  # their inverse

    def to_patient(self, points: np.ndarray) -> np.ndarray:
        """Return MNI points in the patient's space."""
        return transform(self.affine, points + self.warp.sample(points, outside=None))

    def to_mni(self, points: np.ndarray) -> np.ndarray:
        """Return the patient's points in MNI space."""
        warped = transform(np.linalg.inv(self.affine), points)
        return warped + self.unwarp.sample(warped, outside=None)

    def to_head(self) -> np.ndarray:
        """Return the rigid matrix that best aligns the patient's brain with the template's, by Procrustes' method."""
        mni = _template_brain_points()
        patient = transform(self.affine, mni)
        left, _, right = np.linalg.svd((mni - mni.mean(axis=0)).T @ (patient - patient.mean(axis=0)))
        rigid = np.eye(4)
        rigid[:3, :3] = left @ right
        rigid[:3, 3] = mni.mean(axis=0) - rigid[:3, :3] @ patient.mean(axis=0)
        return rigid


def register_to_mni(brain_t1: Image) -> MniMap:
    """Register the T1 to the template, and return the map between them.

    `brain_t1` is bias corrected, and zero outside the brain.
    """
    fixed, moving = (_normalised(image.smoothed(0.35 * REGISTRATION_MM)) for image in (template("t1"), brain_t1))
    affine = register_affine(_coarse(fixed), _coarse(moving))
    slab = grid_around(WARPED_SLAB, REGISTRATION_MM)
    moved = Image(moving.sample(transform(affine, slab.points())), slab.affine)
    return MniMap(affine, *register_syn(Image(fixed.sample(slab.points()), slab.affine), moved))


def template_fit(brain_t1: Image, mni: MniMap) -> float:
    """Return the correlation of the registered T1 with the template, within the warped slab."""
    points = _template_brain_points()
    points = points[points[:, 2] < WARPED_SLAB[1, 2] - 10]
    patient = brain_t1.smoothed(REGISTRATION_MM / 2).sample(mni.to_patient(points))
    return float(np.corrcoef(patient, template("t1").sample(points))[0, 1])


def _template_brain_points() -> np.ndarray:
    t1 = template("t1")
    return t1.grid.to_world(4 * np.argwhere(t1.data[::4, ::4, ::4]))


def _coarse(image: Image) -> Image:
    points = image.grid.to_world(2 * np.argwhere(image.data[::2, ::2, ::2]))
    return image.on(grid_around(points, REGISTRATION_MM, pad_mm=4))


def _normalised(image: Image) -> Image:
    return image.with_data(image.data / image.data.max())
