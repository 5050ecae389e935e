"""Builds a preparation from a simulation's ground truth in seconds, without registration or preprocessing."""

import numpy as np
from scipy import ndimage

from pipeline.anatomy.mni import MniMap
from pipeline.anatomy.t1_processing import Anatomy
from pipeline.image import Image, grid_around
from pipeline.preparation import Preparation, tissue_responses
from pipeline.preprocessing import Corrected
from pipeline.preprocessing.registration.spline import Spline
from pipeline.side import Side
from pipeline.simulation import Simulation


def known_preparation(simulation: Simulation, snr: float = 20.0) -> Preparation:
    """Return a preparation with the true anatomy and the diffusion data as simulated."""
    anatomy, diffusion = known_anatomy(simulation), uncorrected(simulation, snr)
    return Preparation(anatomy, diffusion, tissue_responses(anatomy, diffusion))


def known_anatomy(simulation: Simulation) -> Anatomy:
    """Return the T1 processing as it would be without error: true tissues, MNI warp and poles."""
    truth = simulation.truth
    grid = grid_around(truth.from_template([[-76, -112, -72], [76, 80, 86]]), 1.0)
    fractions = truth.tissues(grid)
    tissues = np.stack([fractions[name].data for name in ("fluid", "grey", "white")], axis=-1).astype(np.float32)
    tissue = tissues[..., 1] + tissues[..., 2] > 0.5
    brain = ndimage.binary_fill_holes(ndimage.maximum_filter(tissue, 5))
    coarse = grid_around(np.array([[-100, -140, -100], [100, 120, 110]]), 4.0)
    points = coarse.points()
    warp, unwarp = (
        Image((mapping(points) - points).astype(np.float32), coarse.affine)
        for mapping in (truth.from_template, truth.to_template)
    )
    t1 = simulation.scans.t1.on(grid)
    sides = {side: truth.side(side) for side in Side}
    return Anatomy(
        t1=t1.with_data(t1.data / np.median(t1.data[tissues[..., 2] > 0.9])),
        brain=t1.with_data(brain),
        tissues=t1.with_data(tissues * brain[..., None]),
        mni=MniMap(np.eye(4), warp, unwarp),
        to_head=np.linalg.inv(truth.head_to_t1),
        temporal_poles={side: known.temporal_pole for side, known in sides.items()},
        occipital_poles={side: known.occipital_pole for side, known in sides.items()},
        template_fit=1.0,
        findings=(),
    )


def uncorrected(simulation: Simulation, snr: float) -> Corrected:
    """Return the diffusion data with the true alignment to the T1, and no other preprocessing."""
    scan, to_t1 = simulation.scans.diffusion, simulation.truth.diffusion_to_t1
    volumes = [scan.image.with_data(np.ascontiguousarray(v, np.float32)) for v in np.moveaxis(scan.image.data, 3, 0)]
    b0 = Image(volumes[0].data, to_t1 @ scan.image.affine)
    return Corrected(
        volumes=tuple(map(Spline.through, volumes)),
        slab=scan.image.grid,
        from_t1=np.linalg.inv(to_t1),
        poses=np.tile(np.eye(4), (len(volumes), 1, 1)),
        distortion=None,
        bias=Spline.through(volumes[0].with_data(np.ones_like(b0.data))),
        bvals=scan.bvals,
        bvecs=scan.bvecs @ to_t1[:3, :3].T,
        kept=np.arange(len(volumes)),
        snr=snr,
        b0_uncorrected=b0,
        b0_corrected=b0,
        findings=(),
        applied={},
    )
