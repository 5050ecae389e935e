"""Reads back a result folder."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.findings import Refusal, Status, UsageError
from pipeline.image import Image, bounding_box
from pipeline.nifti_input import load_image
from pipeline.result_folder import FORMAT


@dataclass(frozen=True, eq=False)
class StoredTract:
    mask: Image
    volume_ml: float
    profiles: Mapping[str, list[float | None]]
    ml_tp_mm: float | None = None
    tip: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class StoredResult:
    t1: Image
    to_head: np.ndarray
    tracts: Mapping[str, StoredTract | None]  # all that were asked for
    status: Status
    patient: str | None  # a pseudonym; None for NIfTI input
    method: str
    version: str
    supplied_regions: frozenset[str]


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
    entries: dict[str, Any] = {}
    for pathway in provenance["pathways"]:
        prefix = "optic_radiation_" if pathway == "optic_radiation" else ""
        entries |= {prefix + name: entry for name, entry in content[pathway].items()}
    return StoredResult(
        t1=_image(folder, "t1"),
        to_head=np.array(provenance["t1_to_head"], dtype=float).reshape(4, 4),
        tracts={name: _tract(folder, name, entry) if entry else None for name, entry in entries.items()},
        status=Status(content["status"]),
        patient=provenance.get("patient"),
        method=provenance["method"],
        version=provenance["versions"]["consult-node"],
        supplied_regions=frozenset(region["name"] for region in provenance["regions"] if region["supplied"]),
    )


def _tract(folder: Path, name: str, entry: dict[str, Any]) -> StoredTract:
    mask = _image(folder, name)
    if not mask.data.any():
        raise UsageError(f"The mask of {name} in {folder} is empty, so the folder has been changed.")
    mask = mask.cropped(bounding_box(mask.data, pad=2))
    profiles = {key: [v and float(v) for v in values] for key, values in entry.get("profiles", {}).items()}
    tip = (float(entry["ml_tp_mm"]), np.array(entry["tip_ras_mm"], float).reshape(3)) if "ml_tp_mm" in entry else ()
    return StoredTract(mask.with_data(mask.data > 0), float(entry["volume_ml"]), profiles, *tip)


def _image(folder: Path, name: str) -> Image:
    if not name.isidentifier():
        raise ValueError(name)
    try:
        return load_image(folder / "images" / f"{name}.nii.gz", name)
    except Refusal as refusal:
        raise UsageError(str(refusal)) from refusal
