"""Writes a file under a temporary name and renames it, so that no reader sees half of it."""

import os
from contextlib import suppress
from pathlib import Path


def flush(path: Path) -> None:
    """Write a file's contents, or a folder's entries, through to the disk. Raises `OSError` if that fails."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomically(path: Path, data: bytes, *, sync: bool = True) -> None:
    """Replace the contents of `path` with `data` in one step. Its folder must exist, and it must have one writer.

    With `sync`, a power cut leaves either the old contents or the new ones. Raises `OSError` if the file cannot be
    written, and then leaves the old contents and no temporary file.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(data)
        if sync:
            flush(partial)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()
