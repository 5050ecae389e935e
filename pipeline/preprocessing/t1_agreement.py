"""Measures whether the T1 and the diffusion show the same brain, with the same left and right, in register.

Any two brains agree in outline. The folds inside are the patient's own, and differ between left and right.
"""

import numpy as np

from pipeline.image import transform
from pipeline.preprocessing.correction_selector import BLUR_MM, Candidate, CorrectionSelector
from pipeline.preprocessing.registration.distortion import distort
from pipeline.preprocessing.registration.masks import erode, points_in
from pipeline.preprocessing.registration.rigid import register, regress
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.preprocessing.registration.t1_target import COARSE_BLUR_MM

DEPTH_MM = 8.0
POINTS = 10000


def measure_agreement(selector: CorrectionSelector, chosen: Candidate) -> tuple[float, float]:
    """Return the correlation of fine detail in the brain: as registered, and with the T1 mirrored and re-registered."""
    anatomy = selector.anatomy
    coarse = [Spline.blurred(channel, COARSE_BLUR_MM) for channel in selector.channels]
    points = points_in(erode(anatomy.brain, DEPTH_MM), POINTS)
    detail = anatomy.features(points, BLUR_MM) - anatomy.features(points, COARSE_BLUR_MM)

    def correlation(from_t1: np.ndarray) -> float:
        head = transform(from_t1, points)
        imaged = head + distort(chosen.distortion, head)[0]
        seen = inside(coarse[0].grid, imaged, 0.0)
        if not seen.any():
            return 0.0
        pairs = zip(selector.splines, coarse, strict=True)
        values = np.column_stack([fine.at(imaged[seen]) - broad.at(imaged[seen]) for fine, broad in pairs])
        explained = detail[seen] @ regress(detail[seen], values, np.ones(len(values)))
        return float(np.mean(np.linalg.norm(explained, axis=0) / np.linalg.norm(values, axis=0)))

    mirror = np.diag([-1.0, 1.0, 1.0, 1.0])
    mirror[0, 3] = 2 * points[:, 0].mean()
    mirrored = register(anatomy.coarse, coarse, chosen.fit.matrix @ mirror, chosen.distortion).matrix
    mirrored = register(selector.tissues, selector.splines, mirrored, chosen.distortion, iterations=12).matrix
    return correlation(chosen.fit.matrix), correlation(mirrored)
