"""The corrections that need no T1."""

from collections.abc import Callable
from dataclasses import dataclass

from pipeline.corrections.masks import brain_of
from pipeline.image import Image
from pipeline.scans import DiffusionScan, Scans


@dataclass(frozen=True, eq=False)
class Steadied:
    scan: DiffusionScan
    image: Image
    channels: tuple[Image, ...]
    brain: Image


def steady(scans: Scans, progress: Callable[[str], None]) -> Steadied:
    progress("diffusion mask")
    scan = scans.diffusion
    image = scan.image.canonical()
    channels = tuple(image.with_data(image.data[..., v].mean(axis=3)) for v in (scan.unweighted, ~scan.unweighted))
    return Steadied(scan, image, channels, brain_of(channels[0]))
