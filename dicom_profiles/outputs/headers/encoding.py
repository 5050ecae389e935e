"""Encodes data sets to the same bytes as pydicom, but each element that several of them share only once.

The images of a series, and the frames of a SEG, differ in a few of their elements. Encoding the others again and again
would take a quarter of the time of all the outputs.
"""

import struct

from pydicom import Dataset, FileMetaDataset
from pydicom.charset import default_encoding
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import correct_ambiguous_vr_element, write_data_element, write_file_meta_info
from pydicom.uid import ExplicitVRLittleEndian
from pydicom.valuerep import AMBIGUOUS_VR, VR

PREAMBLE = bytes(128) + b"DICM"
ITEM_TAG = (0xFFFE, 0xE000)
# Anything larger is pixels or frames, which are not shared and would only be held in memory.
LARGEST_SHARED_BYTES = 4096
# What the 16-bit length of an explicit VR such as DS can state.
LONGEST_SHORT_VALUE = 0xFFFE


class Encoder:
    """Encodes in Explicit VR Little Endian. An element must not be changed while an encoder that saw it is in use."""

    def __init__(self) -> None:
        # The element is kept, so that no other can get its id.
        self._known: dict[tuple[int, str], tuple[DataElement, bytes]] = {}

    @staticmethod
    def can_encode(dataset: Dataset) -> bool:
        """Return whether a data set has this transfer syntax, and was built here rather than read from a file."""
        return dataset.file_meta.TransferSyntaxUID == ExplicitVRLittleEndian and None in dataset.original_encoding

    def file(self, dataset: Dataset) -> bytes:
        """Return the content of a data set's DICOM file."""
        meta = FileMetaDataset(dict(dataset.file_meta.items()))
        if "SOPInstanceUID" in dataset:  # a DICOMDIR has these in its file meta information alone
            meta.add_new("MediaStorageSOPClassUID", VR.UI, dataset.SOPClassUID)
            meta.add_new("MediaStorageSOPInstanceUID", VR.UI, dataset.SOPInstanceUID)
        header = _buffer()
        write_file_meta_info(header, meta, enforce_standard=True)
        return PREAMBLE + header.getvalue() + self._dataset(dataset, default_encoding)

    def item(self, dataset: Dataset, character_set: str | list[str] = default_encoding) -> bytes:
        """Return a data set as an item of a sequence."""
        content = self._dataset(dataset, character_set)
        return struct.pack("<HHI", *ITEM_TAG, len(content)) + content

    def _dataset(self, dataset: Dataset, inherited: str | list[str]) -> bytes:
        character_set = dataset.SpecificCharacterSet if "SpecificCharacterSet" in dataset else inherited
        name, parts = str(character_set), []
        for tag, stored in sorted(dataset.items(), key=lambda pair: int(pair[0])):
            if known := self._known.get((id(stored), name)):
                parts.append(known[1])
                continue
            if isinstance(stored, RawDataElement) and stored.VR == VR.DS and stored.length <= LONGEST_SHORT_VALUE:
                parts.append(
                    struct.pack("<HH2sH", tag.group, tag.element, b"DS", stored.length) + (stored.value or b"")
                )
                continue  # numbers that are already text, such as a contour's, are slow to convert and back
            element = stored if isinstance(stored, DataElement) else dataset[tag]
            parts.append(self._element(element, dataset, character_set))
            if len(parts[-1]) <= LARGEST_SHARED_BYTES:
                self._known[id(element), name] = (element, parts[-1])
        return b"".join(parts)

    def _element(self, element: DataElement, parent: Dataset, character_set: str | list[str]) -> bytes:
        if element.VR == VR.SQ:
            items = b"".join(self.item(item, character_set) for item in element.value)
            return struct.pack("<HH2sxxI", element.tag.group, element.tag.element, b"SQ", len(items)) + items
        if element.VR in AMBIGUOUS_VR:
            correct_ambiguous_vr_element(element, parent, is_little_endian=True)
        buffer = _buffer()
        write_data_element(buffer, element, character_set)
        return buffer.getvalue()


def _buffer() -> DicomBytesIO:
    buffer = DicomBytesIO()
    buffer.is_little_endian, buffer.is_implicit_VR = True, False
    return buffer
