"""Stores each instance from a C-STORE, a retrieval or an upload as it was received, and records it in the ledger."""

import hashlib
import os
import secrets
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import BinaryIO

from pydicom.uid import KeyObjectSelectionDocumentStorage

from consult_node.config.model import GIB, MIB, Limits
from consult_node.receive import rejection_notes, repeats
from consult_node.receive.assessment import labels_of
from consult_node.receive.repeats import Repeat
from consult_node.runtime import durable, logs
from consult_node.store.ledger import Db, Ledger, audit, jobs, studies
from consult_node.store.ledger.studies import Instance, InstanceStatus, StudyRecord
from consult_node.store.storage import Storage, remove
from dicom_profiles.intake import Header, read_header
from dicom_profiles.iocm import RejectionNote, read_rejection_note
from dicom_profiles.repeats import content_differs

DISK_CHECK_BYTES = 16 * MIB  # how much is written between two looks at the free space
_REPEAT_EVENTS = {
    Repeat.SAME_CONTENT: ("repeated", "the same images in other bytes; the first copies stay"),
    Repeat.WORSE_QUALITY: ("repeated", "copies that are damaged, lossy or without gradients; the first copies stay"),
    Repeat.REPLACEMENT: ("replaced", "new copies take the place of instances with the same UIDs"),
}


class Reason(Enum):
    """Why the spool declines an instance."""

    DISK = auto()
    INSTANCE_SIZE = auto()
    STUDY_SIZE = auto()
    UNREADABLE = auto()


class Declined(Exception):
    """An instance was not stored. The message fits the 64 characters of a C-STORE response's Error Comment."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True)
class Caller:
    """The SCU, or the person, that an instance came from."""

    title: str  # an AE title, or who uploaded
    address: str
    moved_for: str = ""  # the AE title whose C-MOVE this answers, if the SCU says so

    def __str__(self) -> str:
        return f"{self.title} ({self.address})"


class Incoming:
    """One instance while it arrives. Past a limit the rest is discarded, and `finish` says why.

    Its file is deleted with the object, unless the spool has taken it, so a broken connection leaves nothing.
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
        """A hash of the bytes written so far."""
        return self._hash.hexdigest()[:32]

    def write(self, data: bytes) -> None:
        """Append bytes to the file. An exceeded limit or a disk error is kept for `finish` to raise."""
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
        """Flush the file to the disk. Raises `Declined` if an earlier write failed or exceeded a limit."""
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
    """The store of received instances."""

    def __init__(self, ledger: Ledger, storage: Storage, limits: Limits) -> None:
        self._ledger, self._storage, self._limits = ledger, storage, limits
        # By study UID, a function that may take an arriving file for itself, and returns whether it has.
        self.diversions: dict[str, Callable[[Header, Path, Caller], bool]] = {}

    def drop_partial_files(self) -> None:
        """Delete what was still arriving when the node last stopped."""
        for path in self._storage.incoming.iterdir():
            if path.is_dir():  # an upload that was being unpacked
                remove(path)
            else:
                path.unlink()

    def begin(self) -> Incoming:
        """Return a new file for an arriving instance."""
        return Incoming(self._storage, self._limits)

    def accept(self, incoming: Incoming, caller: Caller, into: int | None = None) -> int:
        """Store an instance, and return its study's ID once the file, its folder and the ledger are on the disk.

        `into` is the ID of the study that takes an instance of another as its prior T1. A diverted instance gives 0.
        Raises `Declined` if it is unreadable or exceeds a limit. No partial file is left after any error.
        """
        try:
            incoming.finish()
            if not (header := read_header(incoming.path)):
                raise Declined(Reason.UNREADABLE, "Unreadable, or without study, series and instance UIDs")
            if (divert := self.diversions.get(header.study_uid)) and not into and divert(header, incoming.path, caller):
                return 0
            note = _rejection_note(header, incoming.path)
            differs = partial(self._differs_from_kept, incoming.path)
            with self._ledger.write() as db:
                study, key = enter(db, header, incoming.digest, caller, self._limits, note, differs, into)
                if key:
                    durable.move(incoming.path, self._storage.instance(study.folder, key))
            return study.id
        finally:
            incoming.discard()

    def _differs_from_kept(self, arrival: Path, study: StudyRecord, known: Instance) -> bool:
        kept = self._storage.instance(study.folder, known.key)
        return not kept.exists() or content_differs(kept, arrival)


def enter(
    db: Db,
    header: Header,
    digest: str,
    caller: Caller,
    limits: Limits,
    note: RejectionNote | None = None,
    differs: Callable[[StudyRecord, Instance], bool] = lambda study, known: True,
    into: int | None = None,
) -> tuple[StudyRecord, str | None]:
    """Record an arrival. Returns its study, and the key to store its bytes under, or None for a mere duplicate.

    Raises `Declined` if the study would exceed its limit on instances.
    """
    study = studies.get(db, into) if into else _open_study(db, header, caller)
    if not study or (into and not study.instances):
        raise Declined(Reason.UNREADABLE, "The study has been removed")
    series = f"series {header.series_uid[:64]} of study {header.study_uid[:64]}"
    known = repeats.known_copy(db, study, header, _key(header))
    key = known.key if known else _key(header)
    if known:
        repeat = repeats.classify(db, study, header, digest, known, partial(differs, study, known))
        if event := _REPEAT_EVENTS.get(repeat):
            audit.record_once(db, event[0], f"{series}: {event[1]}", actor=str(caller), study_id=study.id)
        if repeat is not Repeat.REPLACEMENT:
            studies.count_duplicate(db, study.id)
            repeats.reassert_patient(db, study, header, known)
            return study, None
        studies.drop_withdrawal(db, study.id, header.instance_uid)
    elif study.instances >= limits.study_instances and not note:
        raise Declined(Reason.STUDY_SIZE, f"Study larger than limits.study_instances ({limits.study_instances})")
    if not studies.has_series_from(db, study.id, header.series_uid, str(caller)):
        audit.record(db, "received", series, actor=str(caller), study_id=study.id)
    status = InstanceStatus.NOTE if note else _status(db, study, header, known)
    if status is InstanceStatus.WITHDRAWN:
        audit.record_once(db, "withdrawn", f"{series}: a rejection note named it", actor=str(caller), study_id=study.id)
    fields = (header.series_uid, str(caller), digest, study.revision + 1, header.to_json(), header.instance_uid, status)
    studies.put_instance(db, study.id, Instance(key, *fields), is_new=known is None, is_ours=header.ours)
    if note:
        rejection_notes.apply_note(db, note, header.patient, str(caller))
    return study, key


def _rejection_note(header: Header, path: Path) -> RejectionNote | None:
    """Return the IOCM rejection note in a file, or None. Our own, which PACS may forward back, do not count."""
    if header.sop_class_uid != KeyObjectSelectionDocumentStorage or header.ours:
        return None
    try:
        if not header.damage:
            return read_rejection_note(path)
    except OSError:
        raise
    except Exception as error:
        logs.fault("instance_declined", error)
    # Success would tell the caller that the images have been withdrawn.
    raise Declined(Reason.UNREADABLE, "The key object selection cannot be read")


def _status(db: Db, study: StudyRecord, header: Header, known: Instance | None) -> InstanceStatus:
    if known and known.status in (InstanceStatus.CORRECTED, InstanceStatus.RETURNED):
        return InstanceStatus.RETURNED
    return InstanceStatus.WITHDRAWN if rejection_notes.is_withdrawn(db, study, header) else InstanceStatus.ACTIVE


def _key(header: Header) -> str:
    """Return an instance's key. It includes the patient, so that one UID under two patients is stored twice."""
    return hashlib.sha256(ascii((header.instance_uid, *header.patient)).encode()).hexdigest()[:32]


def _open_study(db: Db, header: Header, caller: Caller) -> StudyRecord:
    study = studies.by_uid(db, header.study_uid)
    if study and study.instances:
        return study
    if study:  # it was removed, and the ledger remembers its results
        studies.relabel(db, study, labels_of(header))
        studies.update(db, study.id, caller=caller.title, first_arrival=time.time())
    else:
        study = studies.add(db, header.study_uid, labels_of(header), caller.title)
    jobs.add(db, study.id)
    return study
