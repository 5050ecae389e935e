"""Runs MRtrix3's dwi2fod on our voxels and response functions, as an oracle in tests and a peer in benchmarks."""

import subprocess
from pathlib import Path

import numpy as np

from pipeline.diffusion.responses import Responses
from pipeline.diffusion.sphere import INTEGRAL_PER_COEFFICIENT, harmonics, hemisphere
from pipeline.image import Image


def dwi2fod_command(
    signal: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray, responses: Responses, folder: Path
) -> list[str]:
    """Write dwi2fod's inputs into `folder`, and return the command to run there.

    On one shell MRtrix3 can separate only two tissues.
    """
    Image(signal.reshape(-1, 10, 10, len(bvals)), np.eye(4)).save(folder / "dwi.nii")
    np.savetxt(folder / "gradients.b", np.column_stack([bvecs, bvals]))
    np.savetxt(folder / "white.txt", responses.white)
    np.savetxt(folder / "grey.txt", responses.grey * INTEGRAL_PER_COEFFICIENT)
    np.savetxt(folder / "csf.txt", responses.csf * INTEGRAL_PER_COEFFICIENT)
    tissues = ("white", "grey", "csf") if len(responses.grey) > 2 else ("white", "csf")
    files = [f"{tissue}.{kind}" for tissue in tissues for kind in ("txt", "nii")]
    return ["dwi2fod", "msmt_csd", "dwi.nii", *files, "-grad", "gradients.b", "-quiet", "-force"]


def run_dwi2fod(command: list[str], folder: Path) -> np.ndarray:
    """Run the command, and return the white matter FOD's coefficients, with a row for each voxel."""
    subprocess.run(command, cwd=folder, check=True)
    return Image.load(folder / "white.nii").data.reshape(-1, 45)


def degrees_between_peaks(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Return, for each voxel, the angle between the largest peaks of two FODs."""
    directions = hemisphere(10_000)
    basis = harmonics(directions).T.astype(np.float32)
    first, second = (directions[[np.argmax(row @ basis) for row in fods]] for fods in (ours, theirs))
    return np.degrees(np.arccos(np.minimum(np.abs((first * second).sum(axis=1)), 1)))


def white_matter_points(tissues: Image, count: int) -> np.ndarray:
    """Return a fixed random sample of points in the white matter."""
    points = tissues.with_data(tissues.data[..., 2] > 0.9).occupied_points()
    return points[np.random.default_rng(0).choice(len(points), count, replace=False)]
