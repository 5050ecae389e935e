"""Reads the masks, tips and profiles of a result folder, for a comparison."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from nibabel.streamlines import TckFile
from nibabel.streamlines.tractogram_file import DataError, HeaderError

from pipeline.findings import Refusal, Status, UsageError
from pipeline.image import Image, bounding_box, transform
from pipeline.io.nifti import load_image
from pipeline.result_folder.document import RESULT_FILE, RadiationEntry, TractEntry, UnreadableResult, read_document


@dataclass(frozen=True, eq=False)
class StoredTract:
    """One tract as read from a result folder. Only an optic radiation has a tip."""

    mask: Image
    volume_ml: float
    profiles: Mapping[str, list[float | None]]
    ml_tp_mm: float | None = None
    tip: np.ndarray | None = None  # the most anterior streamline point within the mask
    tip_uncertainty_mm: tuple[float, float] = (0.0, 0.0)  # anterior, and posterior
    volume_range_ml: tuple[float, float] | None = None
    spreads: Mapping[str, list[float | None]] = field(default_factory=dict)  # of each profile


@dataclass(frozen=True, eq=False)
class StoredResult:
    """The parts of a result folder that a comparison needs."""

    t1: Image
    to_head: np.ndarray
    tracts: Mapping[str, StoredTract | None]  # all that were asked for
    status: Status
    patient: str | None  # a pseudonym; None for NIfTI input
    method: str
    version: str
    user_rois: frozenset[str]


def read_result(folder: Path) -> StoredResult:
    """Return the T1, the tracts and the settings of a result folder.

    Raises `UsageError` if the folder holds a refusal, or if one of its files is missing or damaged.
    """
    document = read_document(folder)
    if document.status is Status.REFUSED:
        raise UsageError(f"{folder} holds a refusal, and no tracts to compare.")
    provenance = document.provenance
    if not (provenance and provenance.method and provenance.pathways and "consult-node" in provenance.versions):
        raise UnreadableResult(f"The {RESULT_FILE} in {folder} is damaged: its provenance is incomplete.")
    to_head = np.array(provenance.t1_to_head)
    return StoredResult(
        t1=_read_image(folder, "t1"),
        to_head=to_head,
        tracts={
            name: _read_tract(folder, name, entry, to_head) if entry else None
            for name, entry in document.tracts().items()
        },
        status=document.status,
        patient=provenance.patient,
        method=provenance.method,
        version=provenance.versions["consult-node"],
        user_rois=frozenset(roi.name for roi in provenance.regions if roi.supplied),
    )


def _read_tract(folder: Path, name: str, entry: TractEntry, to_head: np.ndarray) -> StoredTract:
    mask = _read_image(folder, name)
    if not mask.data.any():
        raise UsageError(f"The mask of {name} in {folder} is empty, so the folder has been changed.")
    mask = mask.cropped(bounding_box(mask.data, pad=2))
    profiles, spreads = (
        {key: [value and float(value) for value in values] for key, values in by_quantity.items()}
        for by_quantity in (entry.profiles, entry.profile_spreads)
    )
    tract = StoredTract(mask.with_data(mask.data > 0), entry.volume_ml, profiles, spreads=spreads)
    if not isinstance(entry, RadiationEntry):
        return tract
    near_mm, far_mm = entry.ml_tp_range_mm
    return replace(
        tract,
        ml_tp_mm=entry.ml_tp_mm,
        tip=_read_tip(folder, name, mask, to_head),
        tip_uncertainty_mm=(entry.ml_tp_mm - near_mm, far_mm - entry.ml_tp_mm),
        volume_range_ml=entry.volume_range_ml,
    )


def _read_tip(folder: Path, name: str, mask: Image, to_head: np.ndarray) -> np.ndarray:
    """Return the most anterior streamline point within the mask.

    It is more precise than the mask's most anterior voxel, which moves by up to 1 mm with the head's tilt in the T1's
    grid.
    """
    try:
        points = TckFile.load(folder / "tracts" / f"{name}.tck").streamlines.get_data().reshape(-1, 3)
    except (OSError, ValueError, DataError, HeaderError) as error:
        raise UsageError(f"The streamlines of {name} in {folder} are missing or damaged.") from error
    within = points[mask.sample(points, order=0) > 0]
    if not len(within):
        raise UsageError(f"The streamlines of {name} in {folder} miss its mask, so the folder has been changed.")
    return within[transform(to_head, within)[:, 1].argmax()]


def _read_image(folder: Path, name: str) -> Image:
    if not name.isidentifier():
        raise UnreadableResult(f"The {RESULT_FILE} in {folder} is damaged: {name!r} cannot be the name of a tract.")
    try:
        return load_image(folder / "images" / f"{name}.nii.gz", name)
    except Refusal as refusal:
        raise UsageError(str(refusal)) from refusal
