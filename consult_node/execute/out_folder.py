"""A result folder appears whole or not at all, and never over files that are not ours."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from consult_node.runtime.durable import flush, flush_tree
from pipeline.findings import UsageError

SUMMARY = "result.json"
RESULT_ENTRIES = {SUMMARY, "report.pdf", "dicom", "images", "tracts"}
_STAGING = ".partial-"


@contextmanager
def stage_folder(out: Path) -> Iterator[Path]:
    """Gives an empty folder, whose content becomes `out` when the block ends without an error."""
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
            _exchange(staging, out)
        else:
            staging.rename(out)
        flush(out)
        flush(out.parent)


def _require_replaceable(out: Path) -> None:
    names = {entry.name for entry in out.iterdir() if not entry.name.startswith(".")}
    if names and not (SUMMARY in names and names <= RESULT_ENTRIES):
        raise UsageError(f"{out} holds files that are not an earlier result. Choose a new or empty folder.")


def _exchange(staging: Path, out: Path) -> None:
    """result.json leaves first and arrives last, so that it never stands beside another run's files."""
    for name in sorted(RESULT_ENTRIES, key=lambda name: name != SUMMARY):
        if (out / name).exists():
            shutil.move(out / name, staging.parent)
    for entry in sorted(staging.iterdir(), key=lambda entry: entry.name == SUMMARY):
        entry.rename(out / entry.name)
