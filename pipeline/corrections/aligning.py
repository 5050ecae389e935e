"""The corrections that need the T1."""

from collections.abc import Callable

import numpy as np

from pipeline.corrections.anatomy import Anatomy
from pipeline.corrections.corrected import Corrected
from pipeline.corrections.masks import points_in
from pipeline.corrections.rigid import register
from pipeline.corrections.spline import Spline
from pipeline.corrections.steadying import Steadied
from pipeline.findings import review
from pipeline.image import Image


def align(steadied: Steadied, t1: Image, brain: Image, tissues: Image, progress: Callable[[str], None]) -> Corrected:
    progress("diffusion to T1")
    anatomy, image, b0 = Anatomy(t1, brain, tissues), steadied.image, steadied.channels[0]
    fit = anatomy.find_in(steadied.channels, steadied.brain.occupied_points().mean(axis=0))
    channels = [Spline.blurred(channel, 1.0) for channel in steadied.channels]
    fit = register(anatomy.target(points_in(anatomy.brain, 30000), 1.0), channels, fit.matrix)
    count = image.data.shape[3]
    moved = Image(b0.data, np.linalg.inv(fit.matrix) @ b0.affine)
    return Corrected(
        volumes=tuple(Spline.through(image.with_data(image.data[..., v])) for v in range(count)),
        slab=image.grid,
        from_t1=fit.matrix,
        poses=np.tile(np.eye(4), (count, 1, 1)),
        distortion=None,
        bias=Spline(np.ones((2, 2, 2), np.float32), np.eye(4)),
        bvals=steadied.scan.bvals,
        bvecs=steadied.scan.bvecs @ fit.matrix[:3, :3],
        kept=np.arange(count),
        snr=float("nan"),
        b0_uncorrected=moved,
        b0_corrected=moved,
        findings=(review("not_corrected", "Noise, motion, eddy currents, distortion and bias were not corrected."),),
        applied={"registration": {"explained": round(fit.explained, 3)}},
    )
