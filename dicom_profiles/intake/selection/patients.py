"""Checks whether images belong to one patient, and makes a patient's pseudonym."""

import hashlib
import unicodedata
from collections.abc import Iterable

from dicom_profiles.intake.parsing.header import Patient


def differences(patients: Iterable[Patient]) -> list[str]:
    """Return the names, never the values, of the attributes in which the patients differ.

    IDs must be equal. The rest is compared where it is recorded, since exports differ in what they keep.
    """
    distinct = set(patients)
    values = {
        "patient ID": {patient.id for patient in distinct},
        "name": {_comparable(patient.name) for patient in distinct} - {""},
        "birth date": {patient.birth_date for patient in distinct} - {""},
        "sex": {patient.sex for patient in distinct} & {"M", "F"},
    }
    return [what for what, found in values.items() if len(found) > 1]


def pseudonym(patient: Patient) -> str | None:
    """Return a hash of the patient ID, or None without an ID. It is stored, so it must never change.

    The hash is slow so that IDs cannot be tried in bulk, but whoever suspects an ID can confirm it.
    """
    if not patient.id.strip():
        return None
    return hashlib.scrypt(patient.id.strip().encode(), salt=b"consult-node patient", n=2**14, r=8, p=1, dklen=16).hex()


def _comparable(name: str) -> str:
    """Return the family and given name, without the case, accents and punctuation that systems treat differently."""
    written = next((group for group in name.split("=") if group.strip("^ ")), "")
    letters = unicodedata.normalize("NFKD", "".join(written.split("^")[:2])).casefold()
    return "".join(filter(str.isalnum, letters))
