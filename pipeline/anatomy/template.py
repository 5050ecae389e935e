"""The symmetric ICBM 2009a template (Fonov et al. 2011, McConnell Brain Imaging Centre), which nilearn ships."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from pipeline.image import Image

# The front of the template's temporal lobe, from which nML-TP is measured (Reid et al. 2020).
TEMPORAL_POLE_Y = 25.0


@cache
def template(kind: Literal["t1", "gm", "wm"]) -> Image:
    """The 1 mm image, scaled from 0 to 1. It is read from the file because importing nilearn takes seconds."""
    spec = find_spec("nilearn")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("nilearn, which ships the template, is not installed")
    folder = Path(spec.origin).parent / "datasets" / "data"
    image = Image.load(folder / f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz")
    return image.with_data(image.data / image.data.max())
