"""The T1 as a registration target: what its tissues would look like at the resolution of another image."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pipeline.image import Image
from pipeline.preprocessing.registration.masks import box_around, dilate, points_in
from pipeline.preprocessing.registration.rigid import Fit, Target, register, rigid_matrix
from pipeline.preprocessing.registration.spline import Spline, blur
from pipeline.runtime.threads import in_threads

COARSE_BLUR_MM = 5.0
# Starts for the search, each in the capture range of the next. A repositioned head nods more than it turns, and a
# slab that misses the vertex or the cerebellum has its centre below or above the brain's.
START_NODS_DEG = (0, -25, 25)
START_TURNS_DEG = (0, -25, 25)
START_LIFTS_MM = (-20, 20)


class AnatomyTarget:
    """The T1's tissue fractions and brightness at about 2 mm, to which other images are registered."""

    def __init__(self, t1: Image, brain: Image, tissues: Image) -> None:
        t1, brain, tissues = t1.canonical(), brain.canonical(), tissues.canonical()
        within = brain.data.astype(bool)
        brightness = np.clip(t1.data / np.percentile(t1.data[within], 90), 0, 1.5)
        box = box_around(brain.with_data(within), 20.0)
        parts = [(data, within) for data in (*np.moveaxis(tissues.data, 3, 0), brightness)] + [(brightness, ~within)]
        self._maps = in_threads(lambda part: _downsample(brain.with_data(part[0] * part[1]).cropped(box)), parts)
        cover = _downsample(brain.with_data(within).cropped(box))
        self.brain = cover.with_data(cover.data > 0.5)
        self._splines: dict[float, list[Spline]] = {}
        self.coarse = self.target(points_in(dilate(self.brain, 8.0), 3000), COARSE_BLUR_MM)

    def features(self, points: np.ndarray, blur_mm: float) -> np.ndarray:
        """Return the T1's features at the points, after smoothing by `blur_mm`.

        The columns are the tissue fractions in the order of `Tissue`, the T1's brightness inside and outside the brain,
        and a constant.
        """
        if blur_mm not in self._splines:
            self._splines[blur_mm] = [Spline.blurred(image, blur_mm) for image in self._maps]
        return np.column_stack([*(spline.at(points) for spline in self._splines[blur_mm]), np.ones(len(points))])

    def target(self, points: np.ndarray, blur_mm: float) -> Target:
        """Return the points and their features as a registration target."""
        return Target(points, self.features(points, blur_mm))

    def find_in(self, images: Sequence[Image], centre: np.ndarray) -> Fit:
        """Return the coarse pose of the brain in images that show it near `centre`.

        The search starts from the pose in the headers and from several others, and refines the best.
        """
        channels = [Spline.blurred(image, COARSE_BLUR_MM) for image in images]
        own_centre = self.brain.occupied_points().mean(axis=0)
        poses = [[0, 0, 0, nod, 0, turn] for nod, turn in product(START_NODS_DEG, START_TURNS_DEG)]
        poses += [[0, 0, lift, 0, 0, 0] for lift in START_LIFTS_MM]
        starts = [np.eye(4)] + [
            rigid_matrix(np.r_[centre - own_centre + pose[:3], np.radians(pose[3:])], own_centre) for pose in poses
        ]
        fits = in_threads(lambda start: register(self.coarse, channels, start, iterations=15), starts)
        return register(self.coarse, channels, max(fits, key=lambda fit: fit.explained).matrix)


def _downsample(image: Image) -> Image:
    """Downsample to about 2 mm, the resolution of the images that the T1 is compared with."""
    return blur(image, 0.7, voxel_mm=1.9)
