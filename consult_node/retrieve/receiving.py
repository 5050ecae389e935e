"""Where fetched instances go: into the spool, or into a staging folder while a prior T1 is chosen."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.config.peers import SourceSettings
from consult_node.receive.spool import Caller, Declined, Spool
from consult_node.retrieve.archives.interface import RequestFailed
from consult_node.runtime import logs
from consult_node.store.ledger import Ledger, pulls, studies
from consult_node.store.ledger.pulls import WHOLE_STUDY
from dicom_profiles.intake import Header


def caller_for(source: SourceSettings) -> Caller:
    """Return the sender that the ledger records for what comes from a source."""
    return Caller(source.ae_title or source.name, source.host or source.address)


def add_to_spool(spool: Spool, caller: Caller, content: bytes, into: int | None = None) -> None:
    """Store the bytes of a DICOM file, in the study `into` if one is given. Raises `RequestFailed` if that fails."""
    try:
        incoming = spool.begin()
        incoming.write(content)
        spool.accept(incoming, caller, into)
    except (Declined, OSError, sqlite3.Error) as error:
        cause = str(error) if isinstance(error, Declined) else logs.cause(error)
        raise RequestFailed(f"the node could not store an instance ({cause})") from None


@dataclass(frozen=True)
class Spooled:
    """What the spool holds of a study."""

    ledger: Ledger
    study_uid: str

    def uids(self, series_uid: str) -> set[str]:
        """Return the SOP Instance UIDs of a series, or of all series for `WHOLE_STUDY`."""
        with self.ledger.read() as db:
            return pulls.held_uids(db, self.study_uid, series_uid)

    def header(self, instance_uid: str) -> Header | None:
        """Return the header of an instance, or None if it has not arrived."""
        with self.ledger.read() as db:
            study = studies.by_uid(db, self.study_uid)
            found = studies.instances_with_uid(db, study.id, instance_uid) if study else []
        return Header.from_json(found[0].header) if found else None


@dataclass(frozen=True)
class Staged:
    """The instances of an earlier study that were fetched only to be looked at."""

    folder: Path
    files: dict[str, tuple[Header, Path]] = field(default_factory=dict)  # by SOP Instance UID

    def uids(self, series_uid: str) -> set[str]:
        """Return the SOP Instance UIDs of a series, or of all series for `WHOLE_STUDY`."""
        return {uid for uid, (header, _) in list(self.files.items()) if series_uid in (WHOLE_STUDY, header.series_uid)}

    def header(self, instance_uid: str) -> Header | None:
        """Return the header of an instance, or None if it has not arrived."""
        return self.files[instance_uid][0] if instance_uid in self.files else None


@contextmanager
def staging(spool: Spool, scratch: Path, study_uid: str, source: SourceSettings, own_title: str) -> Iterator[Staged]:
    """Stage what the source sends of a study while the block lasts, so that it does not become a job of its own."""
    with TemporaryDirectory(prefix="prior-", dir=scratch) as folder:
        staged = Staged(Path(folder))

        def take(header: Header, path: Path, caller: Caller) -> bool:
            # What a scanner sends of the same study meanwhile is a request like any other.
            if is_ours := caller.title == caller_for(source).title or caller.moved_for == own_title:
                staged.files[header.instance_uid] = header, path.rename(staged.folder / path.name)
            return is_ours

        spool.diversions[study_uid] = take
        try:
            yield staged
        finally:
            del spool.diversions[study_uid]
