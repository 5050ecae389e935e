"""Reads a planned cavity from a NIfTI file."""

import gzip
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel
import numpy as np

from pipeline.findings import UsageError
from pipeline.image import Image, Space
from pipeline.io.nifti import load_image
from pipeline.planning.stored import read_t1_grid

SUFFIXES = (".nii", ".nii.gz", ".nii.bz2", ".hdr", ".img")
GZIP_MAGIC = b"\x1f\x8b"
# Where NIfTI-1 and NIfTI-2 have their magic strings.
MAGICS = {344: b"n+1\0", 4: b"n+2\0"}
# The sform and qform codes of Talairach space, MNI space and any other template.
TEMPLATE_CODES = (3, 4, 5)


def is_nifti(path: Path) -> bool:
    """Return whether a file's content or name says that it is NIfTI. Raises `UsageError` if it cannot be read."""
    return bool(_suffix_by_content(path)) or path.name.lower().endswith(SUFFIXES)


def read_nifti_plan(path: Path, result_folder: Path) -> Image:
    """Return the image, marked as in MNI space if its header names a template's space and its grid is not the T1's.

    Raises `UsageError` if the file cannot be read, and `Refusal` if it has no certain orientation.
    """
    suffix = _suffix_by_content(path)
    with TemporaryDirectory() as folder:
        if suffix and not path.name.endswith(suffix):  # nibabel goes by the name, which an upload may have lost
            renamed = Path(folder, f"plan{suffix}")
            renamed.symlink_to(path.resolve())
            path = renamed
        image, header = load_image(path, "the plan"), nibabel.load(path).header
    t1 = read_t1_grid(result_folder)
    # Some editors write a template's code on whatever they save.
    on_t1 = image.grid.shape == t1.shape and np.allclose(image.affine, t1.affine, atol=1e-3)
    in_template = (header["sform_code"] or header["qform_code"]) in TEMPLATE_CODES and not on_t1
    return Image(image.data, image.affine, Space.MNI) if in_template else image


def _suffix_by_content(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            packed = file.read(2) == GZIP_MAGIC
            file.seek(0)
            start = (gzip.GzipFile(fileobj=file) if packed else file).read(max(MAGICS) + 4)
    except (OSError, EOFError, zlib.error) as error:
        raise UsageError(f"{path} cannot be read: {getattr(error, 'strerror', None) or 'it is damaged'}.") from error
    if not any(start.startswith(magic, offset) for offset, magic in MAGICS.items()):
        return None
    return ".nii.gz" if packed else ".nii"
