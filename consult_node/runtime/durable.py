"""File operations that survive a power cut. A new name is safe only once its folder is flushed too."""

from pathlib import Path

from pipeline.runtime.atomic import flush, write_atomically

__all__ = ["flush", "flush_tree", "make_folder", "move", "write_atomically"]


def flush_tree(folder: Path) -> None:
    """Flush everything in a folder, the folder itself, and its entry in its parent."""
    for path in [*folder.rglob("*"), folder, folder.parent]:
        flush(path)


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
