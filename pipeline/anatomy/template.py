"""The symmetric ICBM 2009a template (Fonov et al. 2011, McConnell Brain Imaging Centre), which nilearn ships."""

from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from pipeline.image import Image, Space

# The most anterior y of the template's temporal lobe, from which nML-TP is measured (Reid et al. 2020).
TEMPORAL_POLE_Y = 25.0

TemplateKind = Literal["t1", "gm", "wm"]


@cache
def template(kind: TemplateKind) -> Image:
    """Return the image that `read_template` reads, cached. Callers share it, and must not change it."""
    return replace(read_template(kind), space=Space.MNI)


def read_template(kind: TemplateKind) -> Image:
    """Return the template's T1, grey or white matter image at 1 mm, scaled from 0 to 1.

    The file is read directly because importing nilearn takes seconds. Raises `ModuleNotFoundError` without nilearn.
    """
    spec = find_spec("nilearn")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("nilearn, which ships the template, is not installed")
    folder = Path(spec.origin).parent / "datasets" / "data"
    image = Image.load(folder / f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz")
    return image.with_data(image.data / image.data.max())
