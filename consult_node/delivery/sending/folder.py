"""Writes to a folder destination. Each delivery appears in it as one whole subfolder."""

import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from pydicom.uid import ExplicitVRLittleEndian

from consult_node.runtime import durable
from consult_node.store.ledger.deliveries import DeliveryKind
from consult_node.store.ledger.removal import EXPORTED_FOLDER_CHARACTERS
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import remove
from dicom_profiles.transcoding import read_in

_SUFFIXES = {
    DeliveryKind.RESULT: "",
    DeliveryKind.NOTICE: "-notice",
    DeliveryKind.RELEASE: "-release",
    DeliveryKind.RECALL: "-recalled",
}


class FolderGone(Exception):
    """A folder that has been in use is not there. Making it again would hide results on the local disk."""


def subfolder_name(study: StudyRecord, job_id: int, kind: DeliveryKind) -> str:
    """Return the name of a delivery's subfolder. Job numbers repeat between nodes, so it has a random part too."""
    return f"job-{job_id}-{study.folder[:EXPORTED_FOLDER_CHARACTERS]}{_SUFFIXES[kind]}"


def check_present(folder: Path, in_use: Mapping[Path, Path]) -> None:
    """Raise `FolderGone` if the folder has been in use, and it or the file system that it lay on is gone."""
    mounted_at = in_use.get(folder)
    if mounted_at and not folder.is_dir():
        raise FolderGone(f"the folder {folder} was in use and is gone: mount it, or make it again")
    if mounted_at and not os.path.ismount(mounted_at):
        raise FolderGone(f"the folder {folder} lay on {mounted_at}, which is no longer mounted")


def mount_point_of(folder: Path) -> Path:
    """Return the mount point of the file system that holds a folder."""
    real = folder.resolve()
    return next(path for path in (real, *real.parents) if os.path.ismount(path))


def export(
    source: Path,
    target: Path,
    still_wanted: Callable[[], bool],
    leave_out: Collection[Path] = (),
    decompress: Collection[Path] = (),
) -> bool:
    """Copy `source` to `target`, whose parent must exist, so that the copy appears whole or not at all.

    `still_wanted` is called just before the copy would appear. Returns whether it appeared. The files in `decompress`
    are written in Explicit VR Little Endian.
    """
    staging, replaced = _hidden(target)
    try:
        remove(staging)
        staging.mkdir()
        for path in source.rglob("*"):
            if path.is_file() and path not in leave_out:  # contents only: USB media cannot take owners or modes
                copy = staging / path.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                if path in decompress:
                    read_in(path, ExplicitVRLittleEndian).save_as(copy, enforce_file_format=True)
                else:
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


def withdraw(target: Path) -> None:
    """Remove a delivery, and what a killed export left of it. It vanishes whole, so nobody can import half of it."""
    staging, replaced = _hidden(target)
    remove(staging)
    remove(replaced)
    if target.exists():
        target.rename(replaced)
        remove(replaced)
    durable.flush(target.parent)


def probe(folder: Path) -> None:
    """Raise `OSError` unless the folder can be written, or could be made. Only a delivery makes it."""
    tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.parents) if path.exists())).close()


def _hidden(target: Path) -> tuple[Path, Path]:
    return target.with_name(f".{target.name}.partial"), target.with_name(f".{target.name}.old")
