"""Changes to files that outlast a power cut. A new name is safe only once its folder is flushed too."""

import os
from pathlib import Path


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def flush_tree(folder: Path) -> None:
    for path in [*folder.rglob("*"), folder, folder.parent]:
        flush(path)


def make_folder(folder: Path, mode: int = 0o777) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(mode, exist_ok=True)
        flush(folder.parent)


def move(source: Path, target: Path) -> None:
    """`source` must be flushed already, and on the same file system."""
    make_folder(target.parent)
    source.replace(target)
    flush(target.parent)
