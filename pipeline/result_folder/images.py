"""Writes a result's images as small gzipped NIfTI files, and quickly."""

import zlib
from pathlib import Path

import numpy as np

from pipeline.image import Image, bounding_box

# The next levels take twice the time, and save under a tenth.
GZIP_LEVEL = 1
GZIP_FORMAT = 16 + zlib.MAX_WBITS
# A scanner's integers times their slope, as single precision has rounded them.
ROUNDING = 1e-6
LARGEST_INTEGER = np.iinfo(np.int16).max
SLAB_SLICES = 32  # checked at a time, to need little memory


def write_sparse(image: Image, path: Path) -> None:
    """Write an image that is mostly zero, such as a mask."""
    # NIfTI's order of voxels is the reverse of ours, and turning only the occupied box into it is far quicker.
    data = np.zeros(image.data.shape, np.uint8 if image.data.dtype == bool else image.data.dtype, order="F")
    if image.data.any():
        box = bounding_box(image.data)
        data[box] = image.data[box]
    _write(image.with_data(data).as_nifti().to_bytes(), path)


def write_scan(image: Image, path: Path) -> None:
    """Write a scan as 16-bit integers with a slope if that is what its values are, and otherwise as it is."""
    if found := _as_integers(image.data):
        integers, slope = found
        nifti = image.with_data(integers).as_nifti()
        nifti.header.set_slope_inter(slope, 0)
        _write(nifti.to_bytes(), path)
    else:
        _write(image.as_nifti().to_bytes(), path, zlib.Z_DEFAULT_STRATEGY)


def _as_integers(data: np.ndarray) -> tuple[np.ndarray, float] | None:
    levels = np.unique(data[data.shape[0] // 2])  # one slice is enough to guess the slope, which is then checked
    steps = np.diff(levels)
    if data.dtype.kind != "f" or not len(steps) or not np.isfinite(levels).all():
        return None
    largest = float(abs(levels).max())
    if not 0 < (count := round(largest / float(steps.min()))) <= LARGEST_INTEGER:
        return None
    slope = float(np.float32(largest / count))
    integers = np.zeros_like(data, np.int16)
    for start in range(0, data.shape[2], SLAB_SLICES):
        slab = np.s_[:, :, start : start + SLAB_SLICES]
        whole = np.rint(data[slab] / slope)
        if not (
            (abs(whole * slope - data[slab]) <= ROUNDING * abs(data[slab])) & (abs(whole) <= LARGEST_INTEGER)
        ).all():
            return None
        integers[slab] = whole
    return integers, slope


def _write(content: bytes, path: Path, strategy: int = zlib.Z_RLE) -> None:
    """Write a gzip file. In masks and in a scanner's noisy integers, runs of one byte are all that repeats."""
    packer = zlib.compressobj(GZIP_LEVEL, wbits=GZIP_FORMAT, strategy=strategy)
    # In one call, during which other threads run.
    path.write_bytes(packer.compress(content) + packer.flush())
