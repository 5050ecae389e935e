"""The images by which a reviewer checks the registration, the distortion correction and the fibre directions."""

import numpy as np

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.anatomy.template import template
from pipeline.core.tissue import Tissue
from pipeline.diffusion.tensor import fit_tensors, tensor_volumes
from pipeline.image import Grid, Image, grid_around
from pipeline.preprocessing import Corrected
from pipeline.result import Evidence

VOXEL_MM = 2.0


def evidence_images(anatomy: Anatomy, diffusion: Corrected) -> Evidence:
    """Return the patient's and the template's white matter, the b0 before and after correction, FA and colour FA."""
    grid = grid_around(anatomy.brain.occupied_points(), VOXEL_MM, axes=anatomy.to_head)
    fa, colour_fa = _tensor_maps(anatomy, diffusion.with_volumes(tensor_volumes(diffusion.bvals)), grid)
    return Evidence(
        white_matter=anatomy.tissues.with_data(anatomy.tissues.data[..., Tissue.WHITE]),
        template_white_matter=Image(template("wm").sample(anatomy.mni.to_mni(grid.points())), grid.affine),
        b0_uncorrected=diffusion.b0_uncorrected,
        b0_corrected=diffusion.b0_corrected,
        fa=fa,
        colour_fa=colour_fa,
    )


def _tensor_maps(anatomy: Anatomy, diffusion: Corrected, grid: Grid) -> tuple[Image, Image]:
    """Return FA and colour FA on `grid`, with zeros outside the brain. Colours follow the aligned head's axes."""
    points = grid.points()
    inside = anatomy.brain.sample(points, order=0)
    tensors = fit_tensors(diffusion.sample(points[inside]), diffusion.bvals, diffusion.bvecs)
    fa, colour = np.zeros(grid.shape, dtype=np.float32), np.zeros((*grid.shape, 3), dtype=np.float32)
    fa[inside] = tensors.fa
    colour[inside] = tensors.fa[:, None] * np.abs(tensors.principal @ anatomy.to_head[:3, :3].T)
    return Image(fa, grid.affine), Image(colour, grid.affine)
