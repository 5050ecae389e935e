"""The layout of the folder `storage.path`. No name in it comes from a header."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from consult_node.runtime import durable
from consult_node.runtime.lock import is_locked, take_lock
from pipeline.findings import UsageError

FORMAT = 1


@dataclass(frozen=True)
class Storage:
    """The paths under one node's storage folder."""

    root: Path

    @property
    def ledger(self) -> Path:
        """The SQLite file."""
        return self.root / "ledger.sqlite"

    @property
    def incoming(self) -> Path:
        """The folder of files that are still arriving, and so are not yet acknowledged."""
        return self.root / "incoming"

    @property
    def studies(self) -> Path:
        """The folder that has a subfolder for each study."""
        return self.root / "studies"

    @property
    def compiled(self) -> Path:
        """The folder for compiled code, if the installation cannot be written."""
        return self.root / "compiled"

    def instance(self, study_folder: str, key: str) -> Path:
        """Return the path of a received instance."""
        return self.studies / study_folder / "instances" / f"{key}.dcm"

    def preparation(self, study_folder: str) -> Path:
        """Return the folder that caches a study's T1 processing and preprocessing."""
        return self.studies / study_folder / "preparation"

    def drafts(self, study_folder: str) -> Path:
        """Return the folder in which a study is computed. Nothing in it is sent, or outlasts the node's next start."""
        return self.studies / study_folder / "drafts"

    def all_drafts(self) -> list[Path]:
        """Return the folder of drafts of each study that has one."""
        return list(self.studies.glob("*/drafts"))

    def job(self, study_folder: str, job_id: int) -> Path:
        """Return the folder of a job."""
        return self.studies / study_folder / "jobs" / str(job_id)

    def result(self, study_folder: str, job_id: int) -> Path:
        """Return the result folder of a job."""
        return self.job(study_folder, job_id) / "result"

    def free_bytes(self) -> int:
        """Return the free space on the storage's file system."""
        return shutil.disk_usage(self.root).free

    def prepare(self) -> None:
        """Create the folders and the format marker. Raises `UsageError` if that fails or the format is another."""
        marker = self.root / "format"
        try:
            durable.make_folder(self.root, mode=0o700)
            found = marker.read_text(errors="replace").strip() if marker.exists() else ""
            if found not in ("", str(FORMAT)):
                raise UsageError(f"{self.root} has storage format {found[:20]}, and this version reads {FORMAT}.")
            if not found:
                durable.write_atomically(marker, f"{FORMAT}\n".encode())
            for folder in (self.incoming, self.studies):
                durable.make_folder(folder, mode=0o700)
        except OSError as error:
            raise UsageError(f"storage.path {self.root} cannot be used: {error.strerror}.") from None

    def is_in_use(self) -> bool:
        """Return whether a node is running on this storage."""
        return is_locked(self.root / "lock")

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Lock the storage for this node while the block lasts. Raises `UsageError` if another node has it.

        The kernel releases the lock however the node ends.
        """
        try:
            lock = (self.root / "lock").open("w")
        except OSError as error:
            raise UsageError(f"storage.path {self.root} cannot be written: {error.strerror}.") from None
        with lock:
            take_lock(lock, f"Another node is already running on the storage {self.root}.")
            yield


def remove(folder: Path) -> None:
    """Delete a folder with its contents, if it exists."""
    if folder.exists():
        shutil.rmtree(folder)
