"""Registers the mean of a BOLD series rigidly to the T1, and checks that the two show the same brain."""

from dataclasses import dataclass

import numpy as np

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.findings import Finding, Refusal, refused, review
from pipeline.image import Image, transform
from pipeline.preprocessing.registration.masks import dilate, erode, points_in, rough_brain_mask
from pipeline.preprocessing.registration.rigid import register, regress
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.preprocessing.registration.t1_target import COARSE_BLUR_MM, AnatomyTarget

FINE_BLUR_MM = 2.0
POINTS = 12_000
# Fewer of the brain's points than this in the slab cannot fix a pose.
MIN_POINTS = 500
# Detail is compared this far inside the brain, because any two brains agree in outline.
DEPTH_MM = 6.0
# The fraction of the BOLD image's variance that the T1 explains. Even another person's T1 explained 0.56.
MIN_EXPLAINED = 0.3
# In detail, a real series correlated by 0.70 with its own T1, 0.51 with its mirror image, and 0.46 with another's.
GOOD_AGREEMENT = 0.55
CLEAR_LEAD = 0.1


@dataclass(frozen=True, eq=False)
class Registration:
    """The pose of the T1's brain in the BOLD series, and how well the two agree there."""

    from_t1: np.ndarray
    explained: float
    agreement: float

    @property
    def findings(self) -> list[Finding]:
        """A warning if the folds of the two images do not match."""
        message = (
            f"The BOLD series fits the T1 poorly (correlation {self.agreement:.2f}), so its ROIs may be misplaced. "
            "Check that both show the same patient, and that the series is not badly distorted."
        )
        return [] if self.agreement >= GOOD_AGREEMENT else [review("poor_bold_registration", message)]


def register_to_t1(mean: Image, anatomy: Anatomy) -> Registration:
    """Return the best pose from two starts: that in the headers, which suits a thin slab, and that of a search.

    Raises `Refusal` if the T1's brain is not found in the series, or if its mirror image fits clearly better.
    """
    fitter = _Fitter(mean, AnatomyTarget(anatomy.t1, anatomy.brain, anatomy.tissues))
    centre = rough_brain_mask(mean).occupied_points().mean(axis=0)
    fits = [fitter.refined(start) for start in (np.eye(4), fitter.anatomy.find_in([mean], centre).matrix)]
    best = max(fits, key=lambda fit: fit.explained + fit.agreement)
    if best.explained < MIN_EXPLAINED:
        message = "The T1's brain was not found in the BOLD series. Give both as acquired, from the same patient."
        raise Refusal(refused("registration_failed", message))
    mirror = np.linalg.inv(anatomy.to_head) @ np.diag([-1.0, 1.0, 1.0, 1.0]) @ anatomy.to_head
    mirrored = fitter.refined(best.from_t1 @ mirror).agreement
    if mirrored >= max(GOOD_AGREEMENT, best.agreement + CLEAR_LEAD):
        message = (
            f"The BOLD series fits the T1's mirror image (correlation {mirrored:.2f}) better than the T1 itself "
            f"({best.agreement:.2f}): left and right are swapped in one of them. Give both as the scanner wrote them."
        )
        raise Refusal(refused("registration_failed", message))
    return best


class _Fitter:
    """Refines poses on the part of the brain that lies in the slab."""

    def __init__(self, mean: Image, anatomy: AnatomyTarget) -> None:
        self.anatomy, self._slab = anatomy, mean.grid
        self._splines = {blur_mm: Spline.blurred(mean, blur_mm) for blur_mm in (COARSE_BLUR_MM, FINE_BLUR_MM)}
        self._around = points_in(dilate(anatomy.brain, 4.0), POINTS)
        self._deep = points_in(erode(anatomy.brain, DEPTH_MM), POINTS)

    def refined(self, from_t1: np.ndarray) -> Registration:
        """Return the fit that is reached from a pose. It explains nothing if the brain lies outside the slab."""
        for blur_mm, spline in self._splines.items():
            if len(points := self._in_slab(self._around, from_t1)) < MIN_POINTS:
                return Registration(from_t1, 0.0, 0.0)
            fit = register(self.anatomy.target(points, blur_mm), [spline], from_t1)
            from_t1 = fit.matrix
        return Registration(from_t1, fit.explained, self._agreement(from_t1))

    def _in_slab(self, points: np.ndarray, from_t1: np.ndarray) -> np.ndarray:
        return points[inside(self._slab, transform(from_t1, points), -1.0)]

    def _agreement(self, from_t1: np.ndarray) -> float:
        if len(points := self._in_slab(self._deep, from_t1)) < MIN_POINTS:
            return 0.0
        detail = self.anatomy.features(points, FINE_BLUR_MM) - self.anatomy.features(points, COARSE_BLUR_MM)
        coarse, fine = (spline.at(transform(from_t1, points)) for spline in self._splines.values())
        values = fine - coarse
        explained = detail @ regress(detail, values, np.ones(len(values)))
        return float(np.linalg.norm(explained) / max(float(np.linalg.norm(values)), 1e-12))
