"""Finds the newest suitable T1 of a patient whose study has diffusion alone, and adds it to that study."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from consult_node.config.peers import SourceSettings
from consult_node.receive import corrections
from consult_node.receive.spool import Spool
from consult_node.retrieve import catalogue
from consult_node.retrieve.archives.interface import Archive, RequestFailed
from consult_node.retrieve.catalogue import ListedStudy
from consult_node.retrieve.fetch import Fetch
from consult_node.retrieve.receiving import add_to_spool, caller_for, staging
from consult_node.store.ledger import Ledger, audit, pulls, studies
from consult_node.store.ledger.pulls import Progress
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage
from dicom_profiles.intake import Header
from dicom_profiles.intake.prior_t1 import PriorT1, choose_prior_t1, identity_refusal, parse_date
from dicom_profiles.intake.selection.samples import may_be_t1
from pipeline.findings import Finding, Refusal, refused

DAY = timedelta(days=1)


def no_prior_t1(why: str) -> Finding:
    """Return the refusal that says why no prior T1 stands in for the study's own."""
    return refused("no_prior_t1", f"No prior T1 was taken: {why}.")


@dataclass(frozen=True)
class PriorSearch:
    """One attempt to find a prior T1."""

    archive: Archive
    source: SourceSettings
    own_title: str
    ledger: Ledger
    storage: Storage
    spool: Spool
    checkpoint: Callable[[], None]

    def run(self, study: StudyRecord) -> None:
        """Add the T1 to the study.

        Raises `Refusal` if there is none or it is another person's, and `Unreachable` if the source fails.
        """
        with self.ledger.read() as db:
            stored = corrections.load(db, study)
        own = {one.header: self.storage.instance(study.folder, one.key) for one in stored if one.header.frames}
        own = {header: path for header, path in own.items() if header.study_uid == study.uid and not header.ours}
        first = next(iter(own), None)
        if not (first and first.patient.id and (scanned := parse_date(first.study_date))):
            raise Refusal(no_prior_t1("the study has no patient ID or no date to search by"))
        earliest = scanned - DAY * (self.source.prior_t1_days or 0)
        for candidate in self._earlier_studies(first, earliest, scanned):
            with staging(self.spool, self.storage.incoming, candidate.uid, self.source, self.own_title) as staged:
                Fetch(self.archive, candidate.uid, staged, may_be_t1, Progress(), self.checkpoint).run()
                if t1 := choose_prior_t1(dict(staged.files.values()), earliest, scanned):
                    self._adopt(study, t1, own)
                    return
        where = f"{self.source.name} has no complete 3D T1 of this patient's whole head"
        raise Refusal(no_prior_t1(f"{where} from the {self.source.prior_t1_days} days up to this study"))

    def _earlier_studies(self, first: Header, earliest: date, latest: date) -> Iterator[ListedStudy]:
        """Yield the patient's other MR studies between two days, the newest first."""
        while found := self._of_newest_day(first.patient.id, earliest, latest):
            latest, of_day = found[0] - DAY, found[1]
            yield from (one for one in of_day if one.uid != first.study_uid and "MR" in (one.modalities or ["MR"]))

    def _of_newest_day(self, patient_id: str, earliest: date, latest: date) -> tuple[date, list[ListedStudy]] | None:
        """Ask for ever later days until none is left, since a source may cut its answer short without saying so."""
        newest = None
        while earliest <= latest:
            dates = f"{earliest:%Y%m%d}-{latest:%Y%m%d}"
            listing = catalogue.list_studies(self.archive, "PatientID", patient_id, dates)
            days = {one: day for one in listing.entries if (day := parse_date(one.labels.date))}
            if not (last := max((day for day in days.values() if earliest <= day <= latest), default=None)):
                if listing.is_cut_short:
                    raise RequestFailed("it cut the list of the patient's studies short, so the newest is not known")
                break
            newest, earliest = (last, [one for one, day in days.items() if day == last]), last + DAY
        return newest

    def _adopt(self, study: StudyRecord, t1: PriorT1, own: dict[Header, Path]) -> None:
        if refusal := identity_refusal(t1, own):
            raise Refusal(refusal)
        self.checkpoint()
        with self.ledger.write() as db:
            if not studies.get(db, study.id):
                return
            for series_uid in sorted({header.series_uid for header in t1.files}):
                pulls.add_prior_series(db, study.id, t1.study_uid, series_uid)
                detail = f"series {series_uid} of study {t1.study_uid}, from {self.source.name}"
                audit.record(db, "prior_t1", detail, study_id=study.id)
        for path in t1.files.values():
            add_to_spool(self.spool, caller_for(self.source), path.read_bytes(), into=study.id)
