"""A batch's output folder, and its record of which studies are done."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path

from consult_node.request import JobRequest
from consult_node.runtime.lock import take_lock
from pipeline.findings import UsageError
from pipeline.result_folder.document import ResultDocument, UnreadableResult, read_document

STAMP_FORMAT = 1
TABLE, DISTANCES, MAP_PICTURE, MAPS, RECORDINGS, STATISTICS, WORK = OWN_ENTRIES = (
    "cohort.csv",
    "cohort-distances.png",
    "cohort-map.png",
    "cohort-maps",
    "cohort-functional",
    "cohort-stats",
    "cohort-work",
)


@dataclass(frozen=True)
class CohortFolder:
    """The output folder of a batch: a result folder for each study, and a work folder with logs and stamps."""

    path: Path

    @property
    def work(self) -> Path:
        """The folder of logs, stamps and the lock."""
        return self.path / WORK

    def log(self, name: str) -> Path:
        """Return the path of a study's log."""
        return self.work / f"{name}.log"

    def finished_result(self, name: str, fingerprint: str) -> ResultDocument | None:
        """Return the study's result document if it was made from the files and settings with this fingerprint.

        Return None if the study must be run, which includes the case that its result cannot be read.
        """
        with suppress(OSError, ValueError, UnreadableResult):
            if json.loads(self.stamp(name).read_bytes()) == {"format": STAMP_FORMAT, "fingerprint": fingerprint}:
                return read_document(self.path / name)
        return None

    def mark_started(self, name: str) -> None:
        """Remove the study's stamp, so that an earlier result no longer counts as done."""
        self.stamp(name).unlink(missing_ok=True)

    def mark_done(self, name: str, fingerprint: str) -> None:
        """Record that the study's result was made from the files and settings with this fingerprint."""
        self.stamp(name).write_text(json.dumps({"format": STAMP_FORMAT, "fingerprint": fingerprint}))

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Lock the folder for this batch, and remove at the end what killed jobs left behind.

        Raises `UsageError` if the folder holds other files, cannot be written, or is in use by another batch.
        """
        try:
            if not self.work.is_dir() and any(self.path.glob("[!.]*")):
                raise UsageError(
                    f"{self.path} holds files that are not an earlier batch. Choose a new or empty folder."
                )
            self.work.mkdir(parents=True, exist_ok=True)
            lock = (self.work / "lock").open("w")
        except OSError as error:
            raise UsageError(f"The results cannot be written to {self.path}: {error.strerror}.") from error
        with lock:
            take_lock(lock, f"Another batch is writing to {self.path}. Wait for it, or end it.")
            try:
                yield
            finally:
                for pattern in (".partial-*/", "*/.partial-*/", f"{WORK}/scratch-*/"):
                    for leftover in list(self.path.glob(pattern)):
                        shutil.rmtree(leftover, ignore_errors=True)

    def stamp(self, name: str) -> Path:
        """Return the path of the file which records that a job is done."""
        return self.work / f"{name}.done"


def fingerprint(request: JobRequest) -> str:
    """Return a hash of the version, the settings, and the name, size and time of each file that the job may read."""
    options = replace(request.options, threads=None)
    chosen = [Path(name) for name in (*request.profiles, *options.pathways) if Path(name).is_absolute()]
    paths = [*request.inputs, *(file.parent for file in request.nifti or ()), *chosen, options.seed_weights]
    if request.bids:
        levels = request.bids.parents[: 2 if request.bids.name.startswith("ses-") else 1]
        paths += [request.bids / kind for kind in ("anat", "dwi", "fmap")]
        paths += sorted(file for level in levels for kind in ("*dwi.*", "*epi.*") for file in level.glob(kind))
        paths += sorted((request.bids.parent / "anat").glob("*desc-preproc*_T1w.nii*"))
    settings = asdict(options)
    if not options.preprocessed:
        del settings["preprocessed"]  # so that what a release without this option has done still counts as done
    return hash_inputs((request.profiles, settings), filter(None, paths))


def hash_inputs(settings: tuple[object, ...], paths: Iterable[Path]) -> str:
    """Return a hash of the version, the settings, and the name, size and time of each file at or under the paths."""
    digest = hashlib.sha256(repr((version("consult-node"), *settings)).encode())
    for path in paths:
        for file in _files(path):
            with suppress(OSError):
                status = file.stat()
                digest.update(repr((str(file.relative_to(path)), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def _files(path: Path) -> list[Path]:
    """Return the files at or under `path`. Like intake, it follows links and visits each folder once."""
    files, seen = [path] if os.path.isfile(path) else [], set()  # noqa: PTH113  is_file raises where access is denied
    for folder, subfolders, names in os.walk(path, followlinks=True):
        subfolders.sort()
        if (real := os.path.realpath(folder)) in seen:
            subfolders.clear()
            continue
        seen.add(real)
        files += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return files
