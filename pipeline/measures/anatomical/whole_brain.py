"""The measures of the whole brain, against which those of a tract are read."""

from dataclasses import replace

import numpy as np

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.core.tissue import Tissue
from pipeline.diffusion.tensor import fit_tensors
from pipeline.measures.linearity import linear_diffusivities
from pipeline.preprocessing import Corrected
from pipeline.result import Measure

# An even sample of this many voxels gives the means to about 0.005 µm²/ms.
SAMPLED_VOXELS = 10_000
MIN_WHITE_FRACTION = 0.5


def brain_measures(anatomy: Anatomy, diffusion: Corrected) -> tuple[Measure, ...]:
    """Return the volume of grey and white matter, and the diffusivities of all the white matter that was imaged."""
    tissues = anatomy.tissues
    grey, white = (tissues.data[..., kind] for kind in (Tissue.GREY, Tissue.WHITE))
    volume_ml = float(grey.sum(dtype=float) + white.sum(dtype=float)) * tissues.grid.voxel_mm3 / 1000
    voxels = np.flatnonzero(white > MIN_WHITE_FRACTION)
    voxels = voxels[:: len(voxels) // SAMPLED_VOXELS + 1]
    points = tissues.grid.to_world(np.column_stack(np.unravel_index(voxels, white.shape)))
    tensors = fit_tensors(diffusion.sample(points[diffusion.covers(points)]), diffusion.bvals, diffusion.bvecs)
    return (
        Measure("volume_ml", "Volume of grey and white matter", round(volume_ml), "mL"),
        *(
            replace(measure, key=f"white_{measure.key}", label=f"White matter: {measure.label}")
            for measure in linear_diffusivities(tensors.values)
        ),
    )
