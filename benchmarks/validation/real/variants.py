"""The real brains, and the variants of each whose effect on the tip is known although the tip itself is not."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np

from benchmarks.support.real import SHARED, WORK, real_study
from dicom_profiles.intake import load_study
from dicom_profiles.intake.convert import conversion
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.study import read_headers
from pipeline.core.scans import B0_THRESHOLD, DiffusionScan, FieldMap, Scans
from pipeline.image import Image, transform
from pipeline.io.nifti import load_image
from pipeline.preparation import Preparation, prepare, tissue_responses

SHIFT_MM = 3.0
# Depths posterior to the temporal pole, and the fraction of the shift that each takes. The pole and the LGN stay put.
SHIFT_DEPTHS_MM, SHIFT_FRACTIONS = (5, 20, 35, 48), (0, 1, 1, 0)
# The added noise's standard deviation, as a fraction of the scan's own.
ADDED_NOISE = 0.5
MIRROR = np.diag([-1.0, 1.0, 1.0, 1.0])
NAMES = ("philips-2mm", "philips-32dir", "siemens-xa30")


@dataclass(frozen=True, eq=False)
class Variant:
    """One version of a brain's scans, which is preprocessed when it is first asked for."""

    name: str
    test: Literal["whole", "repeat", "mirror", "shift"]
    load: Callable[[], tuple[Scans, Preparation]]
    shift_mm: float = 0.0  # of the temporal stem, positive towards the pole


@dataclass(frozen=True)
class Brain:
    """One of the real brains, by its name in NAMES."""

    name: str

    @property
    def folder(self) -> Path:
        """The folder in which the variants' preprocessing is cached."""
        return WORK / "real" / f"{self.name}.variants"

    @cached_property
    def scans(self) -> Scans:
        """The unchanged scans. philips-32dir has no T1, and is given a stand-in."""
        with TemporaryDirectory() as workdir:
            if self.name != "philips-32dir":
                return load_study([real_study(self.name)], Path(workdir)).scans
            paths = read_headers([real_study("dwi-only") / self.name], Path(workdir))
            t1 = load_image(SHARED / "studies" / "images" / f"{self.name}-stand-in-t1.nii.gz", "T1")
            return Scans(t1, conversion.diffusion_scan(SeriesAssignment(paths).diffusion, paths))

    @cached_property
    def preparation(self) -> Preparation:
        """The preprocessing of the unchanged scans."""
        return prepare(self.scans, lambda _: None, self.folder / "whole")

    def variants(self) -> Iterator[Variant]:
        """Yield the whole scan, then its repeats, its mirror image and its two known changes."""
        yield Variant("whole", "whole", lambda: (self.scans, self.preparation))
        weighted = np.flatnonzero(~self.scans.diffusion.is_b0)
        for index in (1, len(weighted) // 2, len(weighted) - 2):
            yield Variant(f"without-{index}", "repeat", partial(self._without_direction, index))
        repeats = {"noise": lambda: _with_noise(self.scans, self.preparation)}
        if len(weighted) >= 32:
            repeats["even-half"] = partial(_without_volumes, self.scans, weighted[1::2])
            repeats["odd-half"] = partial(_without_volumes, self.scans, weighted[::2])
        if self.name == "siemens-xa30":
            repeats["reverse-as-main"] = partial(_reverse_as_main, self.scans)
        for name, make in repeats.items():
            yield Variant(name, "repeat", partial(self._preprocessed, name, make))
        yield Variant("mirror", "mirror", partial(self._preprocessed, "mirror", partial(_mirrored, self.scans)))
        for name, shift_mm in (("anterior", SHIFT_MM), ("posterior", -SHIFT_MM)):
            yield Variant(name, "shift", partial(self._preprocessed, name, partial(self._shifted, shift_mm)), shift_mm)

    def _preprocessed(self, name: str, make: Callable[[], Scans]) -> tuple[Scans, Preparation]:
        scans, cache = make(), self.folder / name
        if scans.t1 is self.scans.t1:
            cache.mkdir(parents=True, exist_ok=True)
            for anatomy in (self.folder / "whole").glob("*.anatomy"):
                shutil.copy(anatomy, cache)
        return scans, prepare(scans, lambda _: None, cache)

    def _without_direction(self, index: int) -> tuple[Scans, Preparation]:
        anatomy, whole = self.preparation.anatomy, self.preparation.diffusion
        left_out = np.flatnonzero(whole.bvals > B0_THRESHOLD)[index]
        diffusion = whole.with_volumes(np.arange(len(whole.bvals)) != left_out)
        return self.scans, Preparation(anatomy, diffusion, tissue_responses(anatomy, diffusion))

    def _shifted(self, shift_mm: float) -> Scans:
        """Return the scans with the temporal stem moved along the head's axis, in every image alike."""
        anatomy, scans = self.preparation.anatomy, self.scans
        pole_mm = np.mean([anatomy.anterior_mm(pole) for pole in anatomy.temporal_poles.values()])
        moved_depths_mm = np.subtract(SHIFT_DEPTHS_MM, np.multiply(SHIFT_FRACTIONS, shift_mm))

        def warped(image: Image, from_t1: np.ndarray = self.preparation.diffusion.from_t1) -> Image:
            points = transform(np.linalg.inv(from_t1), image.grid.points())
            shifts_mm = shift_mm * np.interp(pole_mm - anatomy.anterior_mm(points), moved_depths_mm, SHIFT_FRACTIONS)
            moved = shifts_mm != 0
            sources = transform(from_t1, points[moved] - shifts_mm[moved, None] * anatomy.to_head[1, :3])
            data = image.data.astype(np.float32)
            data[moved] = image.sample(sources, order=3, outside=None).clip(data.min(), None)
            return image.with_data(data)

        return _with_images(scans, warped(scans.t1, np.eye(4)), warped, np.eye(3))


def expected_shift_mm(variant: Variant, ml_tp_mm: float) -> float:
    """Return how far the variant moves the tissue that lay `ml_tp_mm` posterior to the pole."""
    return variant.shift_mm * float(np.interp(ml_tp_mm, SHIFT_DEPTHS_MM, SHIFT_FRACTIONS))


def _with_images(scans: Scans, t1: Image, change: Callable[[Image], Image], rotation: np.ndarray) -> Scans:
    def series(scan: DiffusionScan) -> DiffusionScan:
        return replace(scan, image=change(scan.image), bvecs=scan.bvecs @ rotation)

    field = scans.field_map and FieldMap(
        change(scans.field_map.hz), change(scans.field_map.magnitude), scans.field_map.wrap_hz
    )
    return Scans(t1, series(scans.diffusion), tuple(map(series, scans.companions)), field, scans.findings)


def _mirrored(scans: Scans) -> Scans:
    def mirror(image: Image) -> Image:
        return Image(image.data, MIRROR @ image.affine)

    return _with_images(scans, mirror(scans.t1), mirror, MIRROR[:3, :3])


def _without_volumes(scans: Scans, volumes: np.ndarray) -> Scans:
    scan = scans.diffusion
    keep = np.delete(np.arange(len(scan.bvals)), volumes)
    image = scan.image.with_data(scan.image.data[..., keep])
    return replace(scans, diffusion=replace(scan, image=image, bvals=scan.bvals[keep], bvecs=scan.bvecs[keep]))


def _with_noise(scans: Scans, preparation: Preparation) -> Scans:
    """Return the scans with Rician noise added to the main series."""
    scan, anatomy = scans.diffusion, preparation.anatomy
    white = anatomy.brain.with_data(anatomy.tissues.data[..., 2] > 0.9).occupied_points()[::50]
    b0 = scan.image.with_data(scan.image.data[..., np.argmax(scan.is_b0)])
    sigma = ADDED_NOISE * np.median(b0.sample(preparation.diffusion.imaged_at(white, 0))) / preparation.diffusion.snr
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *scan.image.data.shape))
    noisy = np.hypot(scan.image.data + real, imaginary).astype(np.float32)
    return replace(scans, diffusion=replace(scan, image=scan.image.with_data(noisy)))


def _reverse_as_main(scans: Scans) -> Scans:
    (reverse,) = scans.companions
    return replace(scans, diffusion=reverse, companions=(scans.diffusion,))
