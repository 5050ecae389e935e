"""Keeps a preparation on disk, so that another method or a redrawn region need not repeat it.

The file is a pickle that only the same code can read back: a cache in the caller's own folder, never a stored format.
"""

import hashlib
import logging
import pickle
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.preparation import Preparation, prepare
from pipeline.progress import Progress
from pipeline.scans import Scans

_PACKAGE = Path(__file__).parent
_PREPARING_CODE = ("preparation.py", "image.py", "scans.py", "anatomy/*.py", "corrections/*.py", "diffusion/*.py")
log = logging.getLogger(__name__)


def cached_preparation(scans: Scans, folder: Path | None, step: Progress) -> Preparation:
    if folder is None:
        return prepare(scans, step)
    path = folder / f"{_fingerprint(scans)}.preparation"
    if path.exists():
        step("reusing the preparation")
        try:
            return pickle.loads(path.read_bytes())
        except (EOFError, pickle.UnpicklingError):
            log.warning("The kept preparation is damaged, so it is made again")
    preparation = prepare(scans, step)
    folder.mkdir(parents=True, exist_ok=True)
    for outdated in folder.glob("*.preparation"):
        outdated.unlink()
    partial = path.with_suffix(".partial")
    partial.write_bytes(pickle.dumps(preparation))
    partial.replace(path)
    return preparation


def _fingerprint(scans: Scans) -> str:
    digest = hashlib.sha256()
    for pattern in _PREPARING_CODE:
        for source in sorted(_PACKAGE.glob(pattern)):
            digest.update(source.read_bytes())
    for part in _parts((scans.t1, scans.diffusion, scans.companions, scans.field_map)):
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield from (repr((value.shape, value.dtype)).encode(), value.tobytes())
    elif is_dataclass(value):
        yield from _parts(tuple(getattr(value, field.name) for field in fields(value)))
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item)
    else:
        yield repr(value).encode()
