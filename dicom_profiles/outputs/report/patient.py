"""Formats the patient's details for the report."""

import re
from dataclasses import dataclass

from pydicom import Dataset
from pydicom.multival import MultiValue

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
ABSENT = "not recorded"


@dataclass(frozen=True)
class ReportPatient:
    """The patient and study details as the report prints them."""

    name: str = "No patient identity: the input was not DICOM"
    id: str = ABSENT
    born: str = ABSENT
    sex: str = ABSENT
    study_date: str = ABSENT
    accession: str = ABSENT

    @staticmethod
    def of(header: Dataset) -> "ReportPatient":
        """Return the details in a DICOM header."""

        def value(keyword: str) -> str:
            content = header.get(keyword) or ""
            return "\\".join(map(str, content)) if isinstance(content, MultiValue) else str(content)

        return ReportPatient(
            name=person_name(value("PatientName")) or f"Name {ABSENT}",
            id=value("PatientID") or ABSENT,
            born=written_date(value("PatientBirthDate")),
            sex=value("PatientSex") or ABSENT,
            study_date=written_date(value("StudyDate")),
            accession=value("AccessionNumber") or ABSENT,
        )

    @property
    def line(self) -> str:
        """Return the line that heads every page."""
        return f"ID {self.id} · {self.name} · Study date {self.study_date}"


def person_name(name: str) -> str:
    """Return a DICOM person name with the family name first, in each of the scripts that it is recorded in."""
    forms = []
    for form in name.split("="):
        family, *others = form.split("^")
        forms.append(", ".join(filter(None, [family, " ".join(filter(None, others))])))
    return " = ".join(filter(None, forms))


def written_date(date: str) -> str:
    """Return a DICOM date with the month in letters, since 01/02 is read both ways."""
    if match := re.fullmatch(r"(\d{4})(0[1-9]|1[0-2])(\d\d)", date):
        return f"{int(match[3])} {MONTHS[int(match[2]) - 1]} {match[1]}"
    return date or ABSENT
