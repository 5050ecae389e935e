"""File operations that survive a power cut. A new name is safe only once its folder is flushed too."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pipeline.runtime.atomic import flush, write_atomically

__all__ = ["flush", "flush_tree", "make_folder", "move", "write_atomically"]

FLUSHING_THREADS = 8  # a file system commits together the flushes that wait together


def flush_tree(folder: Path) -> None:
    """Flush everything in a folder, the folder itself, and its entry in its parent."""
    with ThreadPoolExecutor(FLUSHING_THREADS) as pool:
        list(pool.map(flush, folder.rglob("*")))
    flush(folder)
    flush(folder.parent)


def make_folder(folder: Path, mode: int = 0o777) -> None:
    """Create a folder and its missing parents, and flush each new entry. `mode` applies to the folder alone."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(mode, exist_ok=True)
        flush(folder.parent)


def move(source: Path, target: Path) -> None:
    """Rename `source` to `target` and flush the new name. `source` must be flushed and on the same file system."""
    make_folder(target.parent)
    source.replace(target)
    flush(target.parent)
