"""MRtrix3 as an oracle and a peer: our voxels and responses in its files."""

import subprocess
from pathlib import Path

import numpy as np

from pipeline.diffusion.responses import Responses
from pipeline.diffusion.sphere import INTEGRAL_PER_COEFFICIENT, harmonics, hemisphere
from pipeline.image import Image


def dwi2fod_command(
    signal: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray, responses: Responses, folder: Path
) -> list[str]:
    """To be run in `folder`. On one shell MRtrix3 can separate two tissues only."""
    Image(signal.reshape(-1, 10, 10, len(bvals)), np.eye(4)).save(folder / "dwi.nii")
    np.savetxt(folder / "gradients.b", np.column_stack([bvecs, bvals]))
    np.savetxt(folder / "white.txt", responses.white)
    np.savetxt(folder / "grey.txt", responses.grey * INTEGRAL_PER_COEFFICIENT)
    np.savetxt(folder / "csf.txt", responses.csf * INTEGRAL_PER_COEFFICIENT)
    tissues = ("white", "grey", "csf") if len(responses.grey) > 2 else ("white", "csf")
    files = [f"{tissue}.{kind}" for tissue in tissues for kind in ("txt", "nii")]
    return ["dwi2fod", "msmt_csd", "dwi.nii", *files, "-grad", "gradients.b", "-quiet", "-force"]


def run_dwi2fod(command: list[str], folder: Path) -> np.ndarray:
    """The white matter's coefficients, a row for each voxel."""
    subprocess.run(command, cwd=folder, check=True)
    return Image.load(folder / "white.nii").data.reshape(-1, 45)


def degrees_between_peaks(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    directions = hemisphere(10_000)
    basis = harmonics(directions).T.astype(np.float32)
    first, second = (directions[[np.argmax(row @ basis) for row in fods]] for fods in (ours, theirs))
    return np.degrees(np.arccos(np.minimum(np.abs((first * second).sum(axis=1)), 1)))


def white_matter_points(tissues: Image, count: int) -> np.ndarray:
    points = tissues.with_data(tissues.data[..., 2] > 0.9).occupied_points()
    return points[np.random.default_rng(0).choice(len(points), count, replace=False)]
