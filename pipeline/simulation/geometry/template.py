"""The ICBM 2009a brain that nilearn ships, and its landmarks. It is symmetric."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.image import Image

# Boxes on the right that hold a pole and nothing of the lobe or cerebellum beside it.
TEMPORAL_POLE_BOX_MM = ((28, 15, -45), (55, 30, -26))
OCCIPITAL_POLE_BOX_MM = ((2, -115, -15), (30, -95, 20))


class Template(NamedTuple):
    t1: Image
    grey: Image
    white: Image


@cache
def template() -> Template:
    """Each image scaled to 0..1."""
    spec = find_spec("nilearn")  # importing it would take seconds
    assert spec and spec.origin
    folder = Path(spec.origin).parent / "datasets" / "data"
    images = [
        Image.load(folder / f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz") for kind in ("t1", "gm", "wm")
    ]
    return Template(*(image.with_data(np.ascontiguousarray(image.data / image.data.max())) for image in images))


@cache
def brain_points() -> np.ndarray:
    """A lattice through the brain, 4 mm apart."""
    t1 = template().t1
    return t1.grid.to_world(4 * np.argwhere(t1.data[2::4, 2::4, 2::4]) + 2)


@cache
def temporal_pole_surface() -> np.ndarray:
    """Points on the front of the right temporal lobe. Which of them is the pole depends on the head's shape."""
    return _cortex_surface(TEMPORAL_POLE_BOX_MM, facing=1)


@cache
def occipital_pole_surface() -> np.ndarray:
    return _cortex_surface(OCCIPITAL_POLE_BOX_MM, facing=-1)


def _cortex_surface(box_mm: tuple[tuple[int, ...], ...], facing: int) -> np.ndarray:
    """Where the tissue falls through one half, going forward (1) or back (-1)."""
    _, grey, white = template()
    low, high = grey.grid.to_voxel(np.array(box_mm)).astype(int)
    box = tuple(map(slice, low, high))
    tissue = grey.data[box] + white.data[box]
    beyond = np.roll(tissue, -facing, axis=1)
    crossing = (tissue >= 0.5) & (beyond < 0.5)
    crossing[:, -1 if facing > 0 else 0] = False
    voxels = np.argwhere(crossing) + low.astype(float)
    voxels[:, 1] += facing * (tissue[crossing] - 0.5) / (tissue[crossing] - beyond[crossing])
    return grey.grid.to_world(voxels)
