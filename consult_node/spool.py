"""Keeps each instance as it was received. When `accept` returns, file, folder and ledger are all on the disk."""

import hashlib
import os
import secrets
import weakref
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

from consult_node import durable, logs
from consult_node.config.model import GIB, MIB, Limits
from consult_node.ledger import Db, Ledger, audit, jobs, studies
from consult_node.ledger.studies import Instance, Labels, Study
from consult_node.storage import Storage
from dicom_profiles.intake import Header, read_header

DISK_CHECK_BYTES = 16 * MIB  # how much is written between two looks at the free space
LONGEST_LABEL = 256  # DICOM allows 64 characters, and three times that in a name


class Reason(Enum):
    DISK = auto()
    INSTANCE_SIZE = auto()
    STUDY_SIZE = auto()
    UNREADABLE = auto()


class Declined(Exception):
    """The message names the cause within the 64 characters that a DICOM answer can carry."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True)
class Sender:
    title: str  # an AE title, or who uploaded
    address: str

    def __str__(self) -> str:
        return f"{self.title} ({self.address})"


class Incoming:
    """One instance while it arrives. Past a limit it swallows the rest, and `finish` says why.

    Its file goes when the object does, unless the spool has taken it, so a broken connection leaves nothing.
    """

    def __init__(self, storage: Storage, limits: Limits) -> None:
        self.path = storage.incoming / secrets.token_hex(12)
        self._storage, self._limits = storage, limits
        self._hash = hashlib.sha256()
        self._size = self._next_disk_check = 0
        self._declined: tuple[Reason, str] | None = None
        try:
            self._file = self.path.open("xb")
        except OSError as error:
            self._declined = Reason.DISK, f"Not stored: {logs.cause(error)}"
        self.discard = weakref.finalize(self, _discard, getattr(self, "_file", None), self.path)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    def write(self, data: bytes) -> None:
        if self._declined:
            return
        self._size += len(data)
        try:
            self._check_limits()
            self._file.write(data)
            self._hash.update(data)
        except Declined as declined:
            self._declined = declined.reason, str(declined)
        except OSError as error:
            self._declined = Reason.DISK, f"Not stored: {logs.cause(error)}"
        if self._declined:
            self.discard()

    def finish(self) -> None:
        if self._declined:
            raise Declined(*self._declined)
        self._file.flush()
        os.fsync(self._file.fileno())

    def _check_limits(self) -> None:
        if self._size > self._limits.instance_mib * MIB:
            raise Declined(
                Reason.INSTANCE_SIZE, f"Instance larger than limits.instance_mib ({self._limits.instance_mib:g})"
            )
        if self._size > self._next_disk_check:
            self._next_disk_check = self._size + DISK_CHECK_BYTES
            if self._storage.free_bytes() < self._limits.free_disk_gib * GIB:
                raise Declined(Reason.DISK, f"Free disk below limits.free_disk_gib ({self._limits.free_disk_gib:g})")


def _discard(file: BinaryIO | None, path: Path) -> None:
    with suppress(OSError):
        path.unlink()
    with suppress(OSError):  # closing writes what is buffered, which fails again on a full disk
        if file:
            file.close()


class Spool:
    def __init__(self, ledger: Ledger, storage: Storage, limits: Limits) -> None:
        self._ledger, self._storage, self._limits = ledger, storage, limits

    def drop_partial_files(self) -> None:
        for path in self._storage.incoming.iterdir():
            path.unlink()

    def begin(self) -> Incoming:
        return Incoming(self._storage, self._limits)

    def accept(self, incoming: Incoming, sender: Sender) -> int:
        """Returns the study's id, or raises and leaves no partial file."""
        try:
            incoming.finish()
            if not (header := read_header(incoming.path)):
                raise Declined(Reason.UNREADABLE, "Unreadable, or without study, series and instance UIDs")
            with self._ledger.write() as db:
                study, is_kept = enter(db, header, incoming.digest, sender, self._limits)
                if is_kept:
                    durable.move(incoming.path, self._storage.instance(study.folder, _key(header)))
            return study.id
        finally:
            incoming.discard()


def enter(db: Db, header: Header, digest: str, sender: Sender, limits: Limits) -> tuple[Study, bool]:
    """Records an arrival, and says whether its bytes are to be kept. They are not if it is a mere duplicate."""
    study = studies.by_uid(db, header.study_uid) or _open_study(db, header, sender)
    known = studies.instance(db, study.id, _key(header))
    if known and not _replaces(db, study, header, digest, known):
        studies.count_duplicate(db, study.id)
        return study, False
    if not known and study.instances >= limits.study_instances:
        raise Declined(Reason.STUDY_SIZE, f"Study larger than limits.study_instances ({limits.study_instances})")
    if not studies.has_series_from(db, study.id, header.series_uid, str(sender)):
        what = f"series {header.series_uid[:64]} of study {header.study_uid[:64]}"
        audit.record(db, "received", what, actor=str(sender), study_id=study.id)
    instance = Instance(_key(header), header.series_uid, str(sender), digest, study.revision + 1, header.to_json())
    studies.put_instance(db, study.id, instance, is_new=known is None, is_ours=header.ours)
    return study, True


def _key(header: Header) -> str:
    """With the patient in it, a UID that comes again under another name is kept too, and intake sees the clash."""
    return hashlib.sha256(ascii((header.instance_uid, *header.patient)).encode()).hexdigest()[:32]


def _open_study(db: Db, header: Header, sender: Sender) -> Study:
    patient = header.patient
    texts = (patient.name, patient.id, header.accession_number, header.study_date, header.study_description)
    study = studies.add(db, header.study_uid, Labels(*(text[:LONGEST_LABEL] for text in texts)), sender.title)
    jobs.add(db, study.id)
    return study


def _replaces(db: Db, study: Study, header: Header, digest: str, known: Instance) -> bool:
    """The first copy stays, unless the new one is sounder, or is the resend that a refusal asked for."""
    if digest == known.digest or header.ours:
        return False
    new, old = _soundness(header), _soundness(Header.from_json(known.header))
    ended = [job for job in jobs.of_study(db, study.id) if job.finished]
    return new > old or (new == old and bool(ended) and ended[-1].state.is_unsuccessful)


def _soundness(header: Header) -> tuple[bool, ...]:
    weightings = [frame.weighting for frame in header.frames]
    has_bvalues = any(weighting.bvalue is not None for weighting in weightings)
    return not header.damage, any(weighting.gradient for weighting in weightings), has_bvalues, not header.lossy
