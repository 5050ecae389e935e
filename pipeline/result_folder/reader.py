"""Reads back a result folder."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.streamlines import TckFile
from nibabel.streamlines.tractogram_file import DataError, HeaderError

from pipeline.findings import Refusal, Status, UsageError
from pipeline.image import Image, bounding_box, transform
from pipeline.io.nifti import load_image
from pipeline.result_folder.writer import FORMAT


@dataclass(frozen=True, eq=False)
class StoredTract:
    mask: Image
    volume_ml: float
    profiles: Mapping[str, list[float | None]]
    ml_tp_mm: float | None = None
    tip: np.ndarray | None = None  # the foremost point of a streamline within the mask
    tip_uncertainty_mm: tuple[float, float] = (0.0, 0.0)  # anterior, and posterior
    volume_range_ml: tuple[float, float] | None = None
    spreads: Mapping[str, list[float | None]] = field(default_factory=dict)  # of each profile


@dataclass(frozen=True, eq=False)
class StoredResult:
    t1: Image
    to_head: np.ndarray
    tracts: Mapping[str, StoredTract | None]  # all that were asked for
    status: Status
    patient: str | None  # a pseudonym; None for NIfTI input
    method: str
    version: str
    user_rois: frozenset[str]


def read_result(folder: Path) -> StoredResult:
    """Raises `UsageError` for anything but a whole result."""
    try:
        content = json.loads((folder / "result.json").read_bytes())
        if content["format"] > FORMAT:
            raise UsageError(f"{folder} was written by a newer release. Compare it with that one.")
        if content["status"] == Status.REFUSED:
            raise UsageError(f"{folder} holds a refusal, and no tracts to compare.")
        return _result(folder, content)
    except OSError as error:
        raise UsageError(f"{folder} is not a result folder: result.json cannot be read ({error.strerror}).") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UsageError(f"The result.json in {folder} is damaged, or is not this product's.") from error


def _result(folder: Path, content: dict[str, Any]) -> StoredResult:
    provenance = content["provenance"]
    to_head = np.array(provenance["t1_to_head"], dtype=float).reshape(4, 4)
    entries: dict[str, Any] = {}
    for pathway in provenance["pathways"]:
        prefix = "optic_radiation_" if pathway == "optic_radiation" else ""
        entries |= {prefix + name: entry for name, entry in content[pathway].items()}
    return StoredResult(
        t1=_image(folder, "t1"),
        to_head=to_head,
        tracts={name: _tract(folder, name, entry, to_head) if entry else None for name, entry in entries.items()},
        status=Status(content["status"]),
        patient=provenance.get("patient"),
        method=provenance["method"],
        version=provenance["versions"]["consult-node"],
        user_rois=frozenset(region["name"] for region in provenance["regions"] if region["supplied"]),
    )


def _tract(folder: Path, name: str, entry: dict[str, Any], to_head: np.ndarray) -> StoredTract:
    mask = _image(folder, name)
    if not mask.data.any():
        raise UsageError(f"The mask of {name} in {folder} is empty, so the folder has been changed.")
    mask = mask.cropped(bounding_box(mask.data, pad=2))
    profiles, spreads = (
        {key: [v and float(v) for v in values] for key, values in entry.get(kind, {}).items()}
        for kind in ("profiles", "profile_spreads")
    )
    tract = StoredTract(mask.with_data(mask.data > 0), float(entry["volume_ml"]), profiles, spreads=spreads)
    if "ml_tp_mm" not in entry:
        return tract
    ml_tp_mm, near_mm, far_mm = map(float, (entry["ml_tp_mm"], *entry["ml_tp_range_mm"]))
    volumes_ml = entry.get("volume_range_ml")
    return replace(
        tract,
        ml_tp_mm=ml_tp_mm,
        tip=_tip(folder, name, mask, to_head),
        tip_uncertainty_mm=(ml_tp_mm - near_mm, far_mm - ml_tp_mm),
        volume_range_ml=(float(volumes_ml[0]), float(volumes_ml[1])) if volumes_ml else None,
    )


def _tip(folder: Path, name: str, mask: Image, to_head: np.ndarray) -> np.ndarray:
    """Finer than the mask's foremost voxel, which moves by up to 1 mm with the head's tilt in the T1's grid."""
    try:
        points = TckFile.load(folder / "tracts" / f"{name}.tck").streamlines.get_data().reshape(-1, 3)
    except (OSError, ValueError, DataError, HeaderError) as error:
        raise UsageError(f"The streamlines of {name} in {folder} are missing or damaged.") from error
    within = points[mask.sample(points, order=0) > 0]
    if not len(within):
        raise UsageError(f"The streamlines of {name} in {folder} miss its mask, so the folder has been changed.")
    return within[transform(to_head, within)[:, 1].argmax()]


def _image(folder: Path, name: str) -> Image:
    if not name.isidentifier():
        raise ValueError(name)
    try:
        return load_image(folder / "images" / f"{name}.nii.gz", name)
    except Refusal as refusal:
        raise UsageError(str(refusal)) from refusal
