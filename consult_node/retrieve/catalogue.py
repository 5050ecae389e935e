"""Lists what a source holds. Sources match loosely and repeat themselves, so each answer is checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from pydicom import Dataset
from pydicom.multival import MultiValue

from consult_node.retrieve.archives.interface import UNIQUE_KEYS, Archive, Level
from consult_node.store.ledger.studies import Labels

# Far more than one patient or one study has. A source that gives more has ignored the query.
MAX_ANSWERS = {Level.STUDY: 199, Level.SERIES: 5000, Level.IMAGE: 200_000}
MAX_TEXT_LENGTH = 256
_LABELS = ("PatientName", "PatientID", "AccessionNumber", "StudyDate", "StudyDescription")
_STUDY_COUNTS = ("NumberOfStudyRelatedSeries", "NumberOfStudyRelatedInstances")

_T = TypeVar("_T")


@dataclass(frozen=True)
class Listing(Generic[_T]):
    """What a source listed, and whether it is known to have left some out."""

    entries: list[_T]
    is_cut_short: bool


@dataclass(frozen=True)
class ListedStudy:
    """A study at a source. A count is 0 where the source gives none."""

    uid: str
    labels: Labels
    birth_date: str
    time: str
    modalities: tuple[str, ...]
    series: int
    instances: int


class ListedSeries(NamedTuple):
    """A series at a source."""

    uid: str
    number: int
    modality: str
    instances: int  # 0 if the source gives no count


class ListedInstance(NamedTuple):
    """An instance at a source. These sort in the order of their series."""

    number: int
    uid: str
    sop_class: str


def is_uid(text: str) -> bool:
    """Return whether a text names one object, and is safe in a query and in a URL."""
    return bool(re.fullmatch(r"(?=.{1,64}$)[0-9]+(\.[0-9]+)+", text))


def list_studies(archive: Archive, key: str, value: str, dates: str = "") -> Listing[ListedStudy]:
    """Return the studies in which an attribute has exactly this value, the newest first.

    `dates` is a DICOM date range that narrows the query. The source may ignore it.
    """
    fields = (*_LABELS, "PatientBirthDate", "StudyTime", "ModalitiesInStudy", *_STUDY_COUNTS)
    answers = _find(archive, Level.STUDY, {key: value} | ({"StudyDate": dates} if dates else {}), fields)
    found = [_study(one) for one in answers.entries if _text(one, key) == value]
    return Listing(sorted(found, key=lambda one: (one.labels.date, one.time), reverse=True), answers.is_cut_short)


def list_series(archive: Archive, study: ListedStudy) -> Listing[ListedSeries]:
    """Return a study's series. The listing also counts as cut short if it falls below the study's own counts."""
    fields = ("SeriesNumber", "Modality", "NumberOfSeriesRelatedInstances")
    answers = _find(archive, Level.SERIES, {"StudyInstanceUID": study.uid}, fields)
    found = [
        ListedSeries(_text(one, UNIQUE_KEYS[1]), _count(one, fields[0]), _text(one, fields[1]), _count(one, fields[2]))
        for one in answers.entries
    ]
    counts = [one.instances for one in found]
    falls_short = len(found) < study.series or (all(counts) and sum(counts) < study.instances)
    return Listing(sorted(found, key=lambda one: (one.number, one.uid)), answers.is_cut_short or falls_short)


def list_instances(archive: Archive, study_uid: str, series_uid: str) -> list[ListedInstance]:
    """Return the instances of a series that the source lists, which may not be all of them."""
    match = {"StudyInstanceUID": study_uid, "SeriesInstanceUID": series_uid}
    answers = _find(archive, Level.IMAGE, match, ("InstanceNumber", "SOPClassUID"))
    return sorted(
        ListedInstance(_count(one, "InstanceNumber"), _text(one, "SOPInstanceUID"), _text(one, "SOPClassUID"))
        for one in answers.entries
    )


def _find(archive: Archive, level: Level, match: Mapping[str, str], fields: Sequence[str]) -> Listing[Dataset]:
    """Return one answer for each UID, without those that say they belong to another study or series."""
    *parents, unique_key = UNIQUE_KEYS[: list(Level).index(level) + 1]
    answers = archive.find(level, match, (unique_key, *fields), MAX_ANSWERS[level])
    fitting = [one for one in answers.found if all(_text(one, key) in ("", match[key]) for key in parents)]
    by_uid = {_text(one, unique_key): one for one in fitting}
    named = [one for uid, one in by_uid.items() if is_uid(uid)]
    return Listing(named, answers.is_cut_short or len(named) < len(by_uid))


def _study(answer: Dataset) -> ListedStudy:
    return ListedStudy(
        _text(answer, "StudyInstanceUID"),
        Labels(*(_text(answer, keyword) for keyword in _LABELS)),
        _text(answer, "PatientBirthDate"),
        _text(answer, "StudyTime"),
        tuple(filter(None, _text(answer, "ModalitiesInStudy").split("\\"))),
        *(_count(answer, keyword) for keyword in _STUDY_COUNTS),
    )


def _text(answer: Dataset, keyword: str) -> str:
    try:
        value = answer.get(keyword)
    except ValueError:  # such as a count that is no number
        return ""
    values = value if isinstance(value, MultiValue | list) else [] if value is None else [value]
    return "\\".join(map(str, values)).strip(" \0")[:MAX_TEXT_LENGTH]


def _count(answer: Dataset, keyword: str) -> int:
    return int(text) if (text := _text(answer, keyword)).isdecimal() else 0
