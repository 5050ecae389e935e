"""A folder as a destination. Each delivery appears in it as one whole subfolder."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from consult_node import durable
from consult_node.storage import remove


def export(source: Path, target: Path, still_wanted: Callable[[], bool]) -> bool:
    staging, replaced = (target.with_name(f".{target.name}.{suffix}") for suffix in ("partial", "old"))
    try:
        remove(staging)
        durable.make_folder(staging)
        for path in source.rglob("*"):
            if path.is_file():  # contents only: USB media and shares cannot take owners or modes
                copy = staging / path.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
        durable.flush_tree(staging)
        if not still_wanted():
            return False
        remove(replaced)
        if target.exists():
            target.rename(replaced)
        durable.move(staging, target)
        return True
    finally:
        for leftover in (staging, replaced):
            shutil.rmtree(leftover, ignore_errors=True)


def probe(folder: Path) -> None:
    durable.make_folder(folder)
    tempfile.TemporaryFile(dir=folder).close()
