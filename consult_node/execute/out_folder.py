"""Stages a result folder, so that it appears whole or not at all, and never overwrites other files."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from consult_node.runtime.durable import flush, flush_tree
from pipeline.findings import UsageError
from pipeline.result_folder.document import RESULT_FILE

RESULT_ENTRIES = {RESULT_FILE, "report.pdf", "dicom", "images", "tracts"}
_STAGING = ".partial-"


@contextmanager
def stage_folder(out: Path) -> Iterator[Path]:
    """Yield an empty folder, whose content becomes `out` when the block ends without an error.

    Raises `UsageError` if `out` cannot be written, or holds anything but an earlier result.
    """
    out = out.absolute()
    try:
        if out.exists():
            _require_replaceable(out)
        out.parent.mkdir(parents=True, exist_ok=True)
        # A folder that exists may be a mount point or someone's working directory, which cannot be replaced.
        holder = tempfile.TemporaryDirectory(prefix=_STAGING, dir=out if out.exists() else out.parent)
    except OSError as error:
        raise UsageError(f"The result cannot be written to {out}: {error.strerror}.") from error
    with holder as name:
        staging = Path(name) / "new"
        staging.mkdir()
        yield staging
        flush_tree(staging)
        if out.exists():
            _replace_content(staging, out)
        else:
            staging.rename(out)
        flush(out)
        flush(out.parent)


def copy_out(staging: Path, files: Iterable[Path], out: Path) -> None:
    """Copy some files of a result that is being staged into the new folder `out`, which appears whole."""
    with tempfile.TemporaryDirectory(prefix=_STAGING, dir=out.absolute().parent) as name:
        for file in files:
            copy = Path(name, "new", file.relative_to(staging))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        Path(name, "new").rename(out)


def _require_replaceable(out: Path) -> None:
    names = {entry.name for entry in out.iterdir() if not entry.name.startswith(".")}
    if names and not (RESULT_FILE in names and names <= RESULT_ENTRIES):
        raise UsageError(f"{out} holds files that are not an earlier result. Choose a new or empty folder.")


def _replace_content(staging: Path, out: Path) -> None:
    """Move the new result in. result.json leaves first and arrives last, so it is never beside another run's files."""
    for name in sorted(RESULT_ENTRIES, key=lambda name: name != RESULT_FILE):
        if (out / name).exists():
            shutil.move(out / name, staging.parent)
    for entry in sorted(staging.iterdir(), key=lambda entry: entry.name == RESULT_FILE):
        entry.rename(out / entry.name)
