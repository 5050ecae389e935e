"""Reads FSL's .bval and .bvec files and the BIDS sidecar, in the many forms in which people save them."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.core.scans import B0_THRESHOLD
from pipeline.findings import UsageError
from pipeline.io.text_files import read_text

# Vectors are rounded to as little as two decimals. A length further from 1 is a scaled b-value or a mistake.
_LENGTH_TOLERANCE = 0.03
# No scanner for people reaches this in s/mm². In s/m² every weighting exceeds it.
_MAX_BVALUE = 50_000


def read_bvals(path: Path, volumes: int) -> np.ndarray:
    """Return the b-values in s/mm². Raises `UsageError` unless the file holds a plausible one for each volume."""
    table = _read_table(path)
    if min(table.shape) != 1 or table.size != volumes:
        raise UsageError(f"{path} holds {_size(table)} numbers, and should hold one for each of the {volumes} volumes.")
    if not (np.isfinite(table).all() and table.min() >= 0 and table.max() <= _MAX_BVALUE):
        raise UsageError(f"{path} must hold b-values in s/mm², between 0 and {_MAX_BVALUE:,}.")
    return table.ravel()


def read_bvecs(path: Path, bvals: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Return unit vectors in RAS. They are zero for b0 volumes, and where the file gives a volume no direction.

    Raises `UsageError` if the file cannot be read, has the wrong shape, or holds a vector that is not of unit length.
    """
    table = _read_table(path)
    if table.shape not in ((3, len(bvals)), (len(bvals), 3)):
        raise UsageError(
            f"{path} holds {_size(table)} numbers, and should hold three for each of the {len(bvals)} volumes."
        )
    vectors = np.where((bvals > B0_THRESHOLD)[:, None], table.T if len(table) == 3 else table, 0.0)
    lengths = np.linalg.norm(vectors, axis=1)
    odd = np.flatnonzero((lengths != 0) & ~(np.abs(lengths - 1) <= _LENGTH_TOLERANCE))
    if odd.size:
        raise UsageError(
            f"In {path}, the vector of volume {odd[0] + 1} has length {lengths[odd[0]]:.2f}. "
            "Give unit vectors, and each volume's own b-value in the .bval file."
        )
    return fsl_to_ras(vectors / np.where(lengths, lengths, 1)[:, None], affine)


def fsl_to_ras(vectors: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Return FSL's vectors in RAS.

    FSL gives them along the voxel axes, the first reversed if those are right-handed.
    """
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    if np.linalg.det(axes) > 0:
        axes = axes * (-1, 1, 1)
    return vectors @ axes.T


def read_sidecar(path: Path) -> dict[str, Any]:
    """Return the contents of a JSON sidecar. Raises `UsageError` unless the file holds one JSON object."""
    try:
        sidecar = json.loads(read_text(path), strict=False)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not valid JSON: {error}.") from error
    if not isinstance(sidecar, dict):
        raise UsageError(f"{path} must hold one JSON object.")
    return sidecar


def _read_table(path: Path) -> np.ndarray:
    text = re.sub(r"#.*|[\"'\[\]]", "", read_text(path)).replace("−", "-")
    # Beside semicolons or tabs, a comma between digits is a decimal comma.
    if "." not in text and re.search(r"\d[;\t]", text) and re.search(r"\d,\d", text):
        text = text.replace(",", ".")
    rows = [words for line in text.splitlines() if (words := re.findall(r"[^\s,;]+", line))]
    if not rows:
        raise UsageError(f"{path} is empty.")
    if len(set(map(len, rows))) > 1:
        raise UsageError(f"The lines of {path} hold different counts of numbers.")
    try:
        return np.array([[float(word) for word in row] for row in rows])
    except ValueError as error:
        raise UsageError(f"{path} must hold only numbers, without a heading ({error}).") from error


def _size(table: np.ndarray) -> str:
    return f"{table.shape[0]} × {table.shape[1]}"
