"""What a person can ask about sources. The command and the console both call this, and the node does the fetching."""

from dataclasses import dataclass

from consult_node.config.model import Config
from consult_node.config.peers import SourceSettings
from consult_node.network.scu import Unreachable
from consult_node.retrieve import catalogue, outcomes
from consult_node.retrieve.archives import open_archive
from consult_node.retrieve.catalogue import ListedStudy, Listing
from consult_node.store.ledger import Db, Ledger, audit, jobs, pulls, studies
from consult_node.store.ledger.jobs import Job
from consult_node.store.ledger.pulls import Pull
from consult_node.store.ledger.studies import StudyRecord
from pipeline.findings import UsageError

# For each way to search: the attribute, and its name for people.
SEARCH_KEYS = {
    "patient": ("PatientID", "patient ID"),
    "accession": ("AccessionNumber", "accession number"),
    "study": ("StudyInstanceUID", "study UID"),
}
MAX_KEY_LENGTH = 64  # DICOM allows none of them more


@dataclass(frozen=True)
class PullLine:
    """A pull, with its study and that study's present job once anything has arrived."""

    pull: Pull
    study: StudyRecord | None
    job: Job | None


@dataclass(frozen=True)
class PullDesk:
    """Searches sources and queues pulls. What cannot be done raises `UsageError` with the reason."""

    config: Config
    ledger: Ledger

    def search(self, source_name: str, by: str, value: str, who: str) -> Listing[ListedStudy]:
        """Return the studies with exactly this patient ID, accession number or UID. `by` is a key of `SEARCH_KEYS`."""
        source, (key, what), value = self._source(source_name), SEARCH_KEYS[by], value.strip()
        is_exact = 0 < len(value) <= MAX_KEY_LENGTH and value.isprintable() and not set(value) & set("*?\\")
        if not (catalogue.is_uid(value) if by == "study" else is_exact):
            raise UsageError(f"Give one whole {what}, of at most {MAX_KEY_LENGTH} characters and without wildcards.")
        with self.ledger.write() as db:
            audit.record(db, "searched", f"{source.name}, by {what}", actor=who)
        try:
            with open_archive(source, self.config.listener.ae_title) as archive:
                return catalogue.list_studies(archive, key, value)
        except Unreachable as error:
            raise UsageError(f"{source.name} could not be searched: {error}.") from None

    def request(self, source_name: str, study_uid: str, who: str) -> int:
        """Have the node fetch a study, and return the pull's number."""
        source = self._source(source_name)
        if not catalogue.is_uid(study_uid):
            raise UsageError("That is no study UID.")
        with self.ledger.write() as db:
            return outcomes.request(db, source, study_uid, who).id

    def progress(self, pull_id: int) -> PullLine:
        """Return a pull as it stands now."""
        with self.ledger.read() as db:
            if not (pull := pulls.get(db, pull_id)):
                raise UsageError("The study was removed from the node while it was being fetched.")
            return _line(db, pull)

    def recent(self, limit: int = 20) -> list[PullLine]:
        """Return every pull that is under way and the latest others, the newest first."""
        with self.ledger.read() as db:
            return [_line(db, pull) for pull in pulls.recent(db, limit)]

    def _source(self, name: str) -> SourceSettings:
        if source := self.config.source_named(name):
            return source
        known = ", ".join(one.name for one in self.config.sources)
        raise UsageError(
            f"There is no source named {name!r}. " + (f"There is: {known}." if known else "Add a [[source]].")
        )


def source_problem(config: Config, source: SourceSettings) -> str:
    """Search a source for a study that does not exist. Returns what went wrong, or an empty string."""
    try:
        with open_archive(source, config.listener.ae_title) as archive:
            catalogue.list_studies(archive, "StudyInstanceUID", "2.25.0")
    except Unreachable as error:
        return str(error)
    return ""


def _line(db: Db, pull: Pull) -> PullLine:
    study = studies.by_uid(db, pull.study_uid)
    return (
        PullLine(pull, study, jobs.current(db, study.id)) if study and study.instances else PullLine(pull, None, None)
    )
