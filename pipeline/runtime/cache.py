"""Keeps slow steps' outcomes on disk, so that another method or a redrawn region need not repeat them.

A file is a pickle that only the same code reads back: a cache in the caller's own folder, never a stored format.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Outcome = TypeVar("Outcome")
_PACKAGE = Path(__file__).parents[1]
log = logging.getLogger(__name__)


def load_or_compute(
    folder: Path | None, kind: str, code: tuple[str, ...], inputs: Any, make: Callable[[], Outcome]
) -> Outcome:
    """What `make` gives, from `folder` if it was made from the same `inputs` by the same `code` (source patterns)."""
    if folder is None:
        return make()
    path = folder / f"{_fingerprint(code, inputs)}.{kind}"
    if path.exists():
        try:
            return pickle.loads(path.read_bytes())
        except (EOFError, pickle.UnpicklingError):
            log.warning("The kept %s is damaged, so it is made again", kind)
    outcome = make()
    folder.mkdir(parents=True, exist_ok=True)
    for outdated in folder.glob(f"*.{kind}"):
        outdated.unlink()
    partial = path.with_suffix(".partial")
    partial.write_bytes(pickle.dumps(outcome))
    partial.replace(path)
    return outcome


def _fingerprint(code: tuple[str, ...], inputs: Any) -> str:
    digest = hashlib.sha256()
    for pattern in code:
        for source in sorted(_PACKAGE.glob(pattern)):
            digest.update(source.read_bytes())
    for part in _parts(inputs):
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
