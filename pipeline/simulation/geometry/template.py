"""The template's images and landmarks, in the form in which the simulator uses them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pipeline.anatomy.template import read_template
from pipeline.image import Image

# Boxes on the right that hold a pole and nothing of the lobe or cerebellum beside it.
TEMPORAL_POLE_BOX_MM = ((28, 15, -45), (55, 30, -26))
OCCIPITAL_POLE_BOX_MM = ((2, -115, -15), (30, -95, 20))


class Template(NamedTuple):
    """The template's T1, and its grey and white matter probabilities."""

    t1: Image
    grey: Image
    white: Image


@cache
def template_images() -> Template:
    """Return the template's three images, each scaled from 0 to 1 and in C order."""
    images = [read_template("t1"), read_template("gm"), read_template("wm")]
    return Template(*(image.with_data(np.ascontiguousarray(image.data)) for image in images))


@cache
def brain_points() -> np.ndarray:
    """Return a lattice of points through the brain, 4 mm apart."""
    t1 = template_images().t1
    return t1.grid.to_world(4 * np.argwhere(t1.data[2::4, 2::4, 2::4]) + 2)


@cache
def temporal_pole_surface() -> np.ndarray:
    """Return points on the right temporal lobe's anterior surface. Which is the pole depends on the head's shape."""
    return _cortex_surface(TEMPORAL_POLE_BOX_MM, facing=1)


@cache
def occipital_pole_surface() -> np.ndarray:
    """Return points on the right occipital lobe's posterior surface."""
    return _cortex_surface(OCCIPITAL_POLE_BOX_MM, facing=-1)


def _cortex_surface(box_mm: tuple[tuple[int, ...], ...], facing: int) -> np.ndarray:
    """Return the points where the tissue fraction falls through one half, going anterior (1) or posterior (-1)."""
    _, grey, white = template_images()
    low, high = grey.grid.to_voxel(np.array(box_mm)).astype(int)
    box = tuple(map(slice, low, high))
    tissue = grey.data[box] + white.data[box]
    beyond = np.roll(tissue, -facing, axis=1)
    crossing = (tissue >= 0.5) & (beyond < 0.5)
    crossing[:, -1 if facing > 0 else 0] = False
    voxels = np.argwhere(crossing) + low.astype(float)
    voxels[:, 1] += facing * (tissue[crossing] - 0.5) / (tissue[crossing] - beyond[crossing])
    return grey.grid.to_world(voxels)
