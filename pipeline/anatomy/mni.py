"""The map between the patient and MNI space, by ANTs' SyN (Avants et al. 2008)."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pipeline.anatomy.template import template
from pipeline.image import RAS_LPS, Image, grid_around, transform

# The map only places generous regions; the tip itself comes from the diffusion data.
REGISTRATION_MM = 2.0


@dataclass(frozen=True, eq=False)
class MniMap:
    affine: np.ndarray  # from warped MNI millimetres to the patient
    warp: Image  # displacements that come before the affine, on the way to the patient
    unwarp: Image  # their inverse

    def to_patient(self, points: np.ndarray) -> np.ndarray:
        return transform(self.affine, points + self.warp.sample(points, outside=None))

    def to_mni(self, points: np.ndarray) -> np.ndarray:
        warped = transform(np.linalg.inv(self.affine), points)
        return warped + self.unwarp.sample(warped, outside=None)

    def to_head(self) -> np.ndarray:
        """The rigid motion that lays the patient's brain best onto the template's, by Procrustes' method."""
        mni = _template_brain_points()
        patient = self.to_patient(mni)
        left, _, right = np.linalg.svd((mni - mni.mean(axis=0)).T @ (patient - patient.mean(axis=0)))
        rigid = np.eye(4)
        rigid[:3, :3] = left @ right
        rigid[:3, 3] = mni.mean(axis=0) - rigid[:3, :3] @ patient.mean(axis=0)
        return rigid


def register_to_mni(brain_t1: Image) -> MniMap:
    """`brain_t1` is bias corrected, and zero outside the brain. Repeatable only where ITK has one thread."""
    import ants
    import nibabel

    with TemporaryDirectory() as name:
        folder = Path(name)
        _coarse(template("t1")).save(folder / "fixed.nii")
        _coarse(brain_t1).save(folder / "moving.nii")
        ants.registration(_ants_arguments(folder), None)

        def displacements(file_name: str) -> Image:
            field = nibabel.load(folder / file_name)
            return Image(transform(RAS_LPS, field.get_fdata()[:, :, :, 0]).astype(np.float32), field.affine)

        linear = ants.read_transform(str(folder / "map0GenericAffine.mat"))
        affine = np.eye(4)
        affine[:3, :3] = linear.parameters[:9].reshape(3, 3)
        affine[:3, 3] = linear.apply_to_point((0, 0, 0))
        return MniMap(
            RAS_LPS @ affine @ RAS_LPS, displacements("map1Warp.nii.gz"), displacements("map1InverseWarp.nii.gz")
        )


def template_fit(brain_t1: Image, mni: MniMap, points: np.ndarray | None = None) -> float:
    """The correlation of the patient's T1 with the template at MNI `points`, by default over the whole brain."""
    points = _template_brain_points() if points is None else points
    patient = brain_t1.smoothed(REGISTRATION_MM / 2).sample(mni.to_patient(points))
    return float(np.corrcoef(patient, template("t1").sample(points))[0, 1])


def _template_brain_points() -> np.ndarray:
    t1 = template("t1")
    return t1.grid.to_world(4 * np.argwhere(t1.data[::4, ::4, ::4]))


def _coarse(image: Image) -> Image:
    grid = grid_around(image.grid.to_world(2 * np.argwhere(image.data[::2, ::2, ::2])), REGISTRATION_MM, pad_mm=6)
    return image.smoothed(0.35 * REGISTRATION_MM).on(grid)


def _ants_arguments(folder: Path) -> list[str]:
    pair = f"{folder / 'fixed.nii'},{folder / 'moving.nii'}"

    def stage(kind: str, metric: str, iterations: str, shrink: str, smooth: str) -> list[str]:
        return ["-t", kind, "-m", metric, "-c", f"[{iterations},1e-6,8]", "-f", shrink, "-s", f"{smooth}vox"]

    # Every voxel is used, so nothing here is random.
    return [
        *("-d", "3", "--float", "1", "-z", "1", "-u", "0", "-o", str(folder / "map"), "-r", f"[{pair},1]"),
        *stage("Rigid[0.25]", f"GC[{pair},1,1,None]", "100x50", "6x4", "3x2"),
        *stage("Affine[0.1]", f"Mattes[{pair},1,32,None]", "60x30", "4x2", "2x1"),
        *stage("SyN[0.25,3,0]", f"Mattes[{pair},1,32]", "40x30x12", "4x2x1", "2x1x0"),
    ]
