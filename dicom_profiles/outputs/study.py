"""The one place that gives an object its patient, study, series, equipment and character set."""

import unicodedata
from collections.abc import Iterable
from copy import copy, deepcopy
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from pydicom import Dataset, FileMetaDataset, dcmread
from pydicom.charset import convert_encodings, custom_encoders, default_encoding
from pydicom.uid import UID, ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds

from dicom_profiles.source import PRODUCT

VERSION = version(PRODUCT)
DISCLAIMER = "Not a certified medical device."

# Type 2: written empty where the source has none.
ALWAYS_COPIED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex"),
    *("StudyInstanceUID", "StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
)
COPIED_IF_PRESENT = (
    *("IssuerOfPatientID", "IssuerOfPatientIDQualifiersSequence", "OtherPatientIDsSequence"),
    *("PatientIdentityRemoved", "DeidentificationMethod", "DeidentificationMethodCodeSequence"),
    *("StudyDescription", "IssuerOfAccessionNumberSequence", "PatientAge", "PatientSize", "PatientWeight"),
)
LATIN_1 = "ISO_IR 100"
LONG_STRING_LENGTH = 64
PLAIN_SIGNS = str.maketrans({"–": "-", "—": "-", "−": "-", "’": "'", "‘": "'", "“": '"', "”": '"'})
SPELLED_SIGNS = {"×": "x", "µ": "u", "°": " deg", "±": "+/-", "≥": ">=", "≤": "<="}


def new_uid() -> UID:
    """A UID made from a UUID, which needs no registered root."""
    return generate_uid(prefix=None)


@dataclass(frozen=True)
class Series:
    number: int
    description: str
    modality: str
    uid: UID = field(default_factory=new_uid)


class Study:
    """The study of a source object, which new objects join.

    They keep its character set, so that a receiver that compares names as bytes sees one patient.
    """

    def __init__(self, source: Dataset, review: bool = False) -> None:
        source.decode()
        self.source = source
        self.review = review
        self.character_set = source.get("SpecificCharacterSet") or LATIN_1
        self.frame_of_reference = source.get("FrameOfReferenceUID") or new_uid()
        self.created = datetime.now()

    @staticmethod
    def of(path: Path, review: bool = False) -> "Study":
        wanted = [*ALWAYS_COPIED, *COPIED_IF_PRESENT, "FrameOfReferenceUID"]
        return Study(dcmread(path, stop_before_pixels=True, specific_tags=wanted, force=True), review)

    def instance(self, sop_class: UID, series: Series, number: int = 1) -> Dataset:
        """A new object in `series`, which lacks only what its class adds."""
        dataset = Dataset()
        dataset.SOPClassUID = sop_class
        dataset.SOPInstanceUID = new_uid()
        dataset.InstanceNumber = number
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        return self.adopt(dataset, series)

    def adopt(self, dataset: Dataset, series: Series) -> Dataset:
        """Put an object into this study and `series`, whatever the library that built it wrote there."""
        dataset.SpecificCharacterSet = self.character_set
        for keyword in ALWAYS_COPIED:
            setattr(dataset, keyword, None)
        for keyword in ALWAYS_COPIED + COPIED_IF_PRESENT:
            if keyword in self.source and not self.source[keyword].is_empty:
                dataset.add(deepcopy(self.source[keyword]))
        dataset.Modality = series.modality
        dataset.SeriesInstanceUID = series.uid
        dataset.SeriesNumber = series.number
        dataset.SeriesDescription = self.label(f"REVIEW {series.description}" if self.review else series.description)
        dataset.Manufacturer = dataset.ManufacturerModelName = PRODUCT
        dataset.SoftwareVersions = VERSION
        dataset.SeriesDate = dataset.ContentDate = dataset.InstanceCreationDate = f"{self.created:%Y%m%d}"
        dataset.SeriesTime = dataset.ContentTime = dataset.InstanceCreationTime = f"{self.created:%H%M%S}"
        return dataset

    def text(self, text: str) -> str:
        """Our own words, as far as the study's character set can hold them."""
        # pydicom reads the default repertoire as Latin-1, but it is ASCII.
        encodings = [encoding for encoding in convert_encodings(self.character_set) if encoding != default_encoding]
        return "".join(_held_by(encodings, character) for character in text.translate(PLAIN_SIGNS))

    def label(self, text: str) -> str:
        """`text` as one value of a Long String."""
        return self.text(" ".join(text.replace("\\", "/").split()))[:LONG_STRING_LENGTH]


def _held_by(encodings: list[str], character: str) -> str:
    if not character.isprintable():
        return " "
    if character.isascii() or any(_encodes(character, encoding) for encoding in encodings):
        return character
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return SPELLED_SIGNS.get(character) or unaccented or "?"


def _encodes(character: str, encoding: str) -> bool:
    try:
        custom_encoders[encoding](character) if encoding in custom_encoders else character.encode(encoding)
    except UnicodeError:
        return False
    return True


def decimals(values: Iterable[float]) -> list[str]:
    """Decimal Strings within their 16 characters."""
    return [format_number_as_ds(float(value)) for value in values]


def blank_header(study: Study, source: Dataset) -> Dataset:
    """The UIDs of `source` with no patient, for libraries that refuse or garble real headers. `Study.adopt` follows."""
    header = Dataset()
    for keyword in ALWAYS_COPIED:
        setattr(header, keyword, None)
    header.StudyInstanceUID = study.source.StudyInstanceUID
    for keyword in ("SeriesInstanceUID", "SOPClassUID", "SOPInstanceUID"):
        header.add(copy(source[keyword]))
    return header


def reference_to(sop_class: str, sop_instance: str) -> Dataset:
    item = Dataset()
    item.ReferencedSOPClassUID = sop_class
    item.ReferencedSOPInstanceUID = sop_instance
    return item


def save(dataset: Dataset, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path
