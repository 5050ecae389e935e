"""The one place that gives an object its patient, study, series, equipment and character set."""

import re
import time
import unicodedata
from collections.abc import Iterable
from copy import copy, deepcopy
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from importlib.metadata import version
from pathlib import Path

from pydicom import Dataset, FileMetaDataset, dcmread
from pydicom.charset import convert_encodings, custom_encoders, default_encoding
from pydicom.tag import Tag
from pydicom.uid import UID, ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds

from dicom_profiles.outputs.headers.encoding import Encoder
from dicom_profiles.outputs.headers.source_bytes import undecoded
from dicom_profiles.source import FIRST_EDITION, PRODUCT, Edition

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
    *("InstitutionName", "InstitutionAddress", "InstitutionalDepartmentName", "TimezoneOffsetFromUTC"),
)
# Each later result of a study has its series numbers this much higher, which is more than one result uses.
SERIES_NUMBERS_PER_EDITION = 1000
LATIN_1 = "ISO_IR 100"
LONG_STRING_LENGTH = 64
PLAIN_SIGNS = str.maketrans({"–": "-", "—": "-", "−": "-", "’": "'", "‘": "'", "“": '"', "”": '"'})
SPELLED_SIGNS = {"×": "x", "µ": "u", "°": " deg", "±": "+/-", "≥": ">=", "≤": "<="}


def new_uid() -> UID:
    """Return a UID made from a UUID, which needs no registered root."""
    return generate_uid(prefix=None)


@dataclass(frozen=True)
class OutputSeries:
    """The identity of a series that is written."""

    number: int
    description: str
    modality: str
    uid: UID = field(default_factory=new_uid)


class OutputStudy:
    """The study of a source object, which new objects join.

    They keep its character set, so that a receiver that compares names as bytes sees one patient.
    """

    def __init__(self, source: Dataset, review: bool = False, edition: Edition = FIRST_EDITION) -> None:
        self._zone = _zone_of(source)
        if self._zone is None:
            source.pop("TimezoneOffsetFromUTC", None)  # an offset that cannot be read would misdate our own times
        tags = [Tag(keyword) for keyword in ALWAYS_COPIED + COPIED_IF_PRESENT if keyword in source]
        copies = [undecoded(source, tag) for tag in tags]
        self._copied = [element for element in copies if not source[element.tag].is_empty]
        self.source = source
        self.review = review
        self.edition = edition
        self.character_set = source.get("SpecificCharacterSet") or LATIN_1
        self.frame_of_reference = source.get("FrameOfReferenceUID") or new_uid()
        self.created = self.local_time(time.time())

    @staticmethod
    def of(path: Path, review: bool = False, edition: Edition = FIRST_EDITION) -> "OutputStudy":
        """Return the study of the DICOM file at `path`."""
        wanted = [*ALWAYS_COPIED, *COPIED_IF_PRESENT, "FrameOfReferenceUID"]
        return OutputStudy(dcmread(path, stop_before_pixels=True, specific_tags=wanted, force=True), review, edition)

    def local_time(self, moment: float) -> datetime:
        """Return a moment in the source's time zone, or in this machine's where the source records none."""
        return datetime.fromtimestamp(moment).astimezone(self._zone)

    def instance(self, sop_class: UID, series: OutputSeries, number: int = 1) -> Dataset:
        """Return a new object in `series`, which lacks only what its SOP class adds."""
        dataset = Dataset()
        dataset.SOPClassUID = sop_class
        dataset.SOPInstanceUID = new_uid()
        dataset.InstanceNumber = number
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        return self.adopt(dataset, series)

    def adopt(self, dataset: Dataset, series: OutputSeries) -> Dataset:
        """Put an object into this study and `series`, whatever the library that built it wrote there."""
        dataset.SpecificCharacterSet = self.character_set
        for keyword in ALWAYS_COPIED:
            setattr(dataset, keyword, None)
        for element in self._copied:
            dataset.add(deepcopy(element))
        dataset.Modality = series.modality
        dataset.SeriesInstanceUID = series.uid
        number = self.edition.number
        dataset.SeriesNumber = series.number + SERIES_NUMBERS_PER_EDITION * (number - 1)
        # The marks come first, where no list of series cuts them off.
        marks = f"{'REVIEW ' if self.review else ''}{f'#{number} ' if number > 1 else ''}"
        dataset.SeriesDescription = self.label(marks + series.description)
        dataset.Manufacturer = dataset.ManufacturerModelName = PRODUCT
        dataset.SoftwareVersions = VERSION
        dataset.SeriesDate = dataset.ContentDate = dataset.InstanceCreationDate = f"{self.created:%Y%m%d}"
        dataset.SeriesTime = dataset.ContentTime = dataset.InstanceCreationTime = f"{self.created:%H%M%S}"
        return dataset

    def text(self, text: str) -> str:
        """Return `text` with substitutes for the characters that the study's character set lacks."""
        # pydicom reads the default repertoire as Latin-1, but it is ASCII.
        encodings = [encoding for encoding in convert_encodings(self.character_set) if encoding != default_encoding]
        return "".join(_held_by(encodings, character) for character in text.translate(PLAIN_SIGNS))

    def label(self, text: str) -> str:
        """Return `text` as one value of a Long String (LO), cut to its maximum length."""
        return self.text(" ".join(text.replace("\\", "/").split()))[:LONG_STRING_LENGTH]


def _zone_of(source: Dataset) -> timezone | None:
    offset = re.fullmatch(r"([+-])(0\d|1[0-4])([0-5]\d)", str(source.get("TimezoneOffsetFromUTC") or "").strip())
    if offset is None:
        return None
    return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3])))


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
    """Return the values as Decimal Strings (DS) of at most 16 characters."""
    return [format_number_as_ds(float(value)) for value in values]


def blank_header(study: OutputStudy, source: Dataset) -> Dataset:
    """Return the UIDs of `source` with an empty patient, for libraries that refuse or garble real headers.

    Pass the object that the library builds to `OutputStudy.adopt`.
    """
    header = Dataset()
    for keyword in ALWAYS_COPIED:
        setattr(header, keyword, None)
    header.StudyInstanceUID = study.source.StudyInstanceUID
    for keyword in ("SeriesInstanceUID", "SOPClassUID", "SOPInstanceUID"):
        header.add(copy(source[keyword]))
    return header


def reference_to(sop_class: str, sop_instance: str) -> Dataset:
    """Return a sequence item that refers to a SOP instance."""
    item = Dataset()
    item.ReferencedSOPClassUID = sop_class
    item.ReferencedSOPInstanceUID = sop_instance
    return item


def save(dataset: Dataset, path: Path, encoder: Encoder | None = None) -> Path:
    """Write a data set as a DICOM file, creating its folder, and return the path.

    An `encoder` saves time on elements that are shared, within the data set or with others that it has written.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if encoder and encoder.can_encode(dataset):
        path.write_bytes(encoder.file(dataset))
    else:
        dataset.save_as(path, enforce_file_format=True)
    return path
