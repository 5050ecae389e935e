"""Chooses the T1 of an earlier study for diffusion that has none, and checks from the headers whose it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from pydicom import dcmread
from pydicom.uid import KeyObjectSelectionDocumentStorage

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.selection.choice import spans_head
from dicom_profiles.intake.selection.patients import differences
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.iocm import Title, read_rejection_note
from pipeline.findings import Finding, refused

# Anonymisers write dates such as 00010101 and 19000101, which say nothing of when a scan was made.
_PLAUSIBLE_YEARS = range(1901, 3000)


@dataclass(frozen=True)
class PriorT1:
    """The instances of a T1 from another study."""

    study_uid: str
    day: date
    files: dict[Header, Path]


def parse_date(text: str) -> date | None:
    """Return the day that a DICOM date names, also in the old form with full stops, or None."""
    try:
        day = datetime.strptime(text.replace(".", ""), "%Y%m%d").date()
    except ValueError:
        return None
    return day if day.year in _PLAUSIBLE_YEARS else None


def choose_prior_t1(files: Mapping[Header, Path], earliest: date, latest: date) -> PriorT1 | None:
    """Return the best T1 among one study's files, if it is complete, spans the head and lies between the two days.

    A series that a rejection note in the study names is passed over.
    """
    rejected = _rejected_series(files)
    t1 = SeriesAssignment(header for header in files if header.series_uid not in rejected).t1
    if t1 is None or not spans_head(t1):
        return None
    day = parse_date(t1.first.study_date)
    if not (day and earliest <= day <= latest):
        return None
    return PriorT1(t1.first.study_uid, day, {header: files[header] for header in t1.headers})


def identity_refusal(t1: PriorT1, own: Mapping[Header, Path]) -> Finding | None:
    """Return a refusal unless the T1 and the study's own images agree in patient, by the ID and by more than the ID."""
    theirs, ours = next(iter(t1.files)).patient, next(iter(own)).patient
    differing = differences(header.patient for header in (*t1.files, *own))
    if len(_issuers([next(iter(t1.files.values())), next(iter(own.values()))])) > 1:
        differing.append("the issuer of the ID")
    found = "The newest T1 under this patient ID"
    if differing:
        return refused(
            "patient_mismatch",
            f"{found} differs from this study in {' and '.join(differing)}, so it may be another person's. "
            "Correct the identity in the archive, or send a T1 with this study.",
        )
    if not ((theirs.name.strip("^= ") and ours.name.strip("^= ")) or (theirs.birth_date and ours.birth_date)):
        return refused(
            "patient_unverified",
            f"{found} shares neither a name nor a birth date with this study, so it may be another person's. "
            "Send a T1 with this study.",
        )
    return None


def _rejected_series(files: Mapping[Header, Path]) -> set[str]:
    selections = [path for one, path in files.items() if one.sop_class_uid == KeyObjectSelectionDocumentStorage]
    notes = [
        note for note in map(read_rejection_note, selections) if note and note.title is not Title.RETENTION_EXPIRED
    ]
    return {reference.series_uid for note in notes for reference in note.references}


def _issuers(paths: Sequence[Path]) -> set[str]:
    headers = (dcmread(path, stop_before_pixels=True, force=True) for path in paths)
    return {str(header.get("IssuerOfPatientID") or "").strip() for header in headers} - {""}
