"""Caches the results of slow steps on disk, so that another method or a redrawn ROI need not repeat them.

An entry is a pickle that only the same code reads back. It lies in the caller's own folder, and is not a stored format.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pipeline.runtime.atomic import write_atomically

Outcome = TypeVar("Outcome")
_PACKAGE = Path(__file__).parents[1]
log = logging.getLogger(__name__)


def load_or_compute(
    folder: Path | None, kind: str, code: tuple[str, ...], inputs: Any, make: Callable[[], Outcome]
) -> Outcome:
    """Return `make()`, or its cached value if `folder` has one from the same `inputs` and the same source code.

    `code` holds glob patterns, relative to the `pipeline` package, for the source files that the value depends on. A
    folder keeps one entry of each `kind`, and an entry that cannot be read is computed again. Without a folder nothing
    is cached. Raises `FileNotFoundError` if a pattern matches no file.
    """
    if folder is None:
        return make()
    path = folder / f"{_fingerprint(code, inputs)}.{kind}"
    if path.exists():
        try:
            return pickle.loads(path.read_bytes())
        except Exception as error:  # damage, or a class that has moved, can make unpickling raise almost anything
            log.warning("The cached %s cannot be read (%s), so it is computed again", kind, type(error).__name__)
    outcome = make()
    folder.mkdir(parents=True, exist_ok=True)
    for outdated in folder.glob(f"*.{kind}"):
        outdated.unlink()
    # An entry that a power cut truncates is computed again.
    write_atomically(path, pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL), sync=False)
    return outcome


def _fingerprint(code: tuple[str, ...], inputs: Any) -> str:
    digest = hashlib.sha256()
    for pattern in code:
        if not (sources := sorted(_PACKAGE.glob(pattern))):  # or changes to moved code would go unnoticed
            raise FileNotFoundError(f"The cache's source pattern {pattern!r} matches no file in {_PACKAGE}.")
        for source in sources:
            digest.update(source.read_bytes())
    for part in _parts(inputs):
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes | memoryview]:
    if isinstance(value, np.ndarray):
        # A scan is stored in Fortran order, and to turn it round would take longer than to hash it.
        is_turned = value.flags.f_contiguous and not value.flags.c_contiguous
        yield repr((value.shape, value.dtype, is_turned)).encode()
        yield np.ascontiguousarray(value.T if is_turned else value).data
    elif is_dataclass(value):
        yield from _parts(tuple(getattr(value, field.name) for field in fields(value)))
    elif isinstance(value, Mapping):
        yield from _parts(tuple(value.items()))
    elif isinstance(value, tuple | list):
        yield f"({len(value)}".encode()
        for item in value:
            yield from _parts(item)
    else:
        yield repr(value).encode()
