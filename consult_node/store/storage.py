"""Where everything lies under `storage.path`. No name in it comes from a header."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from consult_node.runtime import durable
from consult_node.runtime.lock import take_lock
from pipeline.findings import UsageError

FORMAT = 1


@dataclass(frozen=True)
class Storage:
    root: Path

    @property
    def ledger(self) -> Path:
        return self.root / "ledger.sqlite"

    @property
    def incoming(self) -> Path:
        """Files that are still arriving, and so not yet acknowledged."""
        return self.root / "incoming"

    @property
    def studies(self) -> Path:
        return self.root / "studies"

    @property
    def compiled(self) -> Path:
        return self.root / "compiled"

    def instance(self, study_folder: str, key: str) -> Path:
        return self.studies / study_folder / "instances" / f"{key}.dcm"

    def preparation(self, study_folder: str) -> Path:
        return self.studies / study_folder / "preparation"

    def job(self, study_folder: str, job_id: int) -> Path:
        return self.studies / study_folder / "jobs" / str(job_id)

    def result(self, study_folder: str, job_id: int) -> Path:
        return self.job(study_folder, job_id) / "result"

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.root).free

    def prepare(self) -> None:
        marker = self.root / "format"
        try:
            durable.make_folder(self.root, mode=0o700)
            found = marker.read_text(errors="replace").strip() if marker.exists() else ""
            if found not in ("", str(FORMAT)):
                raise UsageError(f"{self.root} has storage format {found[:20]}, and this version reads {FORMAT}.")
            if not found:
                marker.write_text(f"{FORMAT}\n")
            for folder in (self.incoming, self.studies):
                durable.make_folder(folder, mode=0o700)
        except OSError as error:
            raise UsageError(f"storage.path {self.root} cannot be used: {error.strerror}.") from None

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Held by the one node that serves this storage. The kernel lets go of it however the node ends."""
        try:
            lock = (self.root / "lock").open("w")
        except OSError as error:
            raise UsageError(f"storage.path {self.root} cannot be written: {error.strerror}.") from None
        with lock:
            take_lock(lock, f"Another node is already running on the storage {self.root}.")
            yield


def remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
