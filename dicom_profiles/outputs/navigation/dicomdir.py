"""The DICOMDIR that makes a folder of images readable from USB media.

pydicom's FileSet would write every image again, and refuses a study without a Study ID, which is common.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MediaStorageDirectoryStorage

from dicom_profiles.outputs.headers.encoding import Encoder
from dicom_profiles.outputs.headers.study import new_uid, save

PATIENT_KEYS = ("SpecificCharacterSet", "PatientName", "PatientID")
STUDY_KEYS = (
    *("SpecificCharacterSet", "StudyInstanceUID", "StudyDate", "StudyTime"),
    *("StudyID", "StudyDescription", "AccessionNumber"),
)
SERIES_KEYS = ("SpecificCharacterSet", "SeriesInstanceUID", "Modality", "SeriesNumber", "SeriesDescription")
# A record must have these even where the images leave them empty.
PLACEHOLDERS = {"PatientID": "UNKNOWN", "StudyID": "UNKNOWN", "StudyDate": "19000101", "StudyTime": "000000"}


@dataclass
class _Entry:
    record: Dataset
    children: list["_Entry"] = field(default_factory=list)
    offset: int = 0

    def flattened(self) -> list["_Entry"]:
        """Return this entry and all below it, depth first."""
        return [self, *(entry for child in self.children for entry in child.flattened())]


def write_dicomdir(folder: Path, images: Mapping[Path, Dataset]) -> None:
    """List `images`, all of one study, by their paths under `folder`."""
    entries = _tree(folder, images).flattened()
    directory = Dataset()
    directory.file_meta = FileMetaDataset()
    directory.file_meta.MediaStorageSOPClassUID = MediaStorageDirectoryStorage
    directory.file_meta.MediaStorageSOPInstanceUID = new_uid()
    directory.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    directory.FileSetID = "CONSULT"
    directory.FileSetConsistencyFlag = 0
    # Records point to one another by byte offsets, whose values do not change their lengths. They end the file.
    _link(directory, entries)
    directory.DirectoryRecordSequence = []
    ruler = Encoder()
    offset = len(ruler.file(directory))
    for entry in entries:
        entry.offset = offset
        offset += len(ruler.item(entry.record))
    _link(directory, entries)
    directory.DirectoryRecordSequence = [entry.record for entry in entries]
    save(directory, folder / "DICOMDIR", Encoder())


def _tree(folder: Path, images: Mapping[Path, Dataset]) -> _Entry:
    series: dict[str, _Entry] = {}
    for path, image in images.items():
        if image.SeriesInstanceUID not in series:
            series[image.SeriesInstanceUID] = _Entry(_record("SERIES", image, SERIES_KEYS))
        record = _record("IMAGE", image, ("InstanceNumber",))
        record.ReferencedFileID = list(path.relative_to(folder).parts)
        record.ReferencedSOPClassUIDInFile = image.SOPClassUID
        record.ReferencedSOPInstanceUIDInFile = image.SOPInstanceUID
        record.ReferencedTransferSyntaxUIDInFile = image.file_meta.TransferSyntaxUID
        series[image.SeriesInstanceUID].children.append(_Entry(record))
    first = next(iter(images.values()))
    study = _Entry(_record("STUDY", first, STUDY_KEYS), list(series.values()))
    return _Entry(_record("PATIENT", first, PATIENT_KEYS), [study])


def _record(kind: str, image: Dataset, keys: tuple[str, ...]) -> Dataset:
    record = Dataset()
    record.DirectoryRecordType = kind
    record.RecordInUseFlag = 0xFFFF
    record.OffsetOfTheNextDirectoryRecord = 0
    for keyword in keys:
        if image.get(keyword):
            record.add(image[keyword])  # the element itself, whose text may still be the source's bytes
        else:
            setattr(record, keyword, PLACEHOLDERS.get(keyword))
    return record


def _link(directory: Dataset, entries: list[_Entry]) -> None:
    directory.OffsetOfTheFirstDirectoryRecordOfTheRootDirectoryEntity = entries[0].offset
    directory.OffsetOfTheLastDirectoryRecordOfTheRootDirectoryEntity = entries[0].offset
    for entry in entries:
        entry.record.OffsetOfReferencedLowerLevelDirectoryEntity = entry.children[0].offset if entry.children else 0
        for child, following in zip(entry.children, entry.children[1:], strict=False):
            child.record.OffsetOfTheNextDirectoryRecord = following.offset
