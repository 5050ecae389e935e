"""Rejection notes of IHE's Imaging Object Change Management (IOCM): their titles, and how one is read."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from pydicom import Dataset, dcmread

SCHEME = "DCM"


class Title(Enum):
    """The document titles that make a Key Object Selection a rejection note (PS3.16 CID 7010)."""

    QUALITY = "113001"
    PATIENT_SAFETY = "113037"
    WRONG_WORKLIST_ENTRY = "113038"
    RETENTION_EXPIRED = "113039"

    @property
    def meaning(self) -> str:
        """Return the title's Code Meaning."""
        return _MEANINGS[self]


_MEANINGS = {
    Title.QUALITY: "Rejected for Quality Reasons",
    Title.PATIENT_SAFETY: "Rejected for Patient Safety Reasons",
    Title.WRONG_WORKLIST_ENTRY: "Incorrect Modality Worklist Entry",
    Title.RETENTION_EXPIRED: "Data Retention Policy Expired",
}


@dataclass(frozen=True)
class Reference:
    """An instance that a document names. The series is empty where the document does not give it."""

    study_uid: str
    series_uid: str
    sop_class_uid: str
    instance_uid: str


@dataclass(frozen=True)
class RejectionNote:
    """A rejection note's title, and the instances that it rejects."""

    title: Title
    references: tuple[Reference, ...]


def read_rejection_note(path: Path) -> RejectionNote | None:
    """Read a Key Object Selection. Return None if it is no rejection note, such as a list of key images."""
    document = dcmread(path, force=True)
    titles = {(SCHEME, title.value): title for title in Title}
    name = next(iter(document.get("ConceptNameCodeSequence") or ()), Dataset())
    title = titles.get((str(name.get("CodingSchemeDesignator")), str(name.get("CodeValue"))))
    if title is None:
        return None
    # Both lists should name the same instances. The evidence comes last, since it also knows their study and series.
    named = {one.instance_uid: one for one in (*_in_content(document), *_in_evidence(document)) if one.instance_uid}
    return RejectionNote(title, tuple(named.values()))


def _in_content(document: Dataset) -> Iterator[Reference]:
    for item in document.get("ContentSequence") or ():
        yield from _references(item, document.StudyInstanceUID, "")


def _in_evidence(document: Dataset) -> Iterator[Reference]:
    for study in document.get("CurrentRequestedProcedureEvidenceSequence") or ():
        study_uid = study.get("StudyInstanceUID") or document.StudyInstanceUID
        for series in study.get("ReferencedSeriesSequence") or ():
            yield from _references(series, study_uid, series.get("SeriesInstanceUID") or "")


def _references(item: Dataset, study_uid: str, series_uid: str) -> Iterator[Reference]:
    for sop in item.get("ReferencedSOPSequence") or ():
        uids = (study_uid, series_uid, sop.get("ReferencedSOPClassUID"), sop.get("ReferencedSOPInstanceUID"))
        yield Reference(*(str(uid or "") for uid in uids))
