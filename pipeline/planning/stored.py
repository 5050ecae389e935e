"""Reads the little of a result folder that the test of a plan needs. Every release has written these parts."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from pipeline.findings import Status, UsageError
from pipeline.image import Grid, Image, bounding_box
from pipeline.result_folder.document import ResultDocument, read_document
from pipeline.side import Side

_UNREADABLE = (OSError, EOFError, ValueError, zlib.error, ImageFileError, HeaderDataError)


@dataclass(frozen=True, eq=False)
class StoredRadiation:
    """One side's structures at risk. The masks are boolean, and cropped."""

    tract: Image
    margin: Image
    lgn: np.ndarray | None


def read_usable_document(folder: Path) -> ResultDocument:
    """Return the folder's result.json. Raises `UsageError` if it is unreadable or holds a refusal."""
    document = read_document(folder)
    if document.status is Status.REFUSED:
        raise UsageError(f"{folder} holds a refusal, and no tracts to test a plan against.")
    return document


def read_radiations(folder: Path, document: ResultDocument) -> dict[Side, StoredRadiation]:
    """Return the sides that were found. Raises `UsageError` if a mask is missing, damaged or empty."""
    return {
        side: StoredRadiation(
            _read_mask(folder, f"optic_radiation_{side}"),
            _read_mask(folder, f"safety_margin_{side}"),
            None if entry.lgn_ras_mm is None else np.array(entry.lgn_ras_mm),
        )
        for side, entry in document.radiations.items()
    }


def read_t1(folder: Path) -> Image:
    """Return the result's T1. Raises `UsageError` if it is missing or damaged."""
    return _read_image(folder, "t1")


def read_t1_grid(folder: Path) -> Grid:
    """Return the grid of the result's T1, without its voxels. Raises `UsageError` if it is missing or damaged."""
    try:
        nifti = nibabel.load(folder / "images" / "t1.nii.gz")
    except _UNREADABLE as error:
        raise _damaged(folder, "t1") from error
    return Grid(nifti.shape, nifti.affine)


def _read_mask(folder: Path, name: str) -> Image:
    image = _read_image(folder, name)
    inside = image.data > 0
    if not inside.any():
        raise UsageError(f"The mask of {name} in {folder} is empty, so the folder has been changed.")
    mask = image.with_data(inside).cropped(bounding_box(inside))
    return mask.with_data(np.ascontiguousarray(mask.data))


def _read_image(folder: Path, name: str) -> Image:
    """Read the voxels in their stored type. For a mask that is several times as quick as `Image.load`."""
    try:
        nifti = nibabel.load(folder / "images" / f"{name}.nii.gz")
        return Image(np.asanyarray(nifti.dataobj), nifti.affine)
    except _UNREADABLE as error:
        raise _damaged(folder, name) from error


def _damaged(folder: Path, name: str) -> UsageError:
    return UsageError(f"images/{name}.nii.gz in {folder} is missing or damaged.")
