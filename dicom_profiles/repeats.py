"""Tells a corrected instance from a copy of it that an archive has only recoded or retagged."""

import hashlib
from pathlib import Path

from pydicom.uid import DeflatedExplicitVRLittleEndian, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from dicom_profiles.intake import read_header
from dicom_profiles.intake.parsing.elements import PIXEL_DATA, scan

# These syntaxes hold the same pixels as the same bytes.
_NATIVE = (ExplicitVRLittleEndian, ImplicitVRLittleEndian, DeflatedExplicitVRLittleEndian)


def content_differs(first: Path, second: Path) -> bool:
    """Return whether two files differ in geometry, diffusion weighting, segment labels or pixel data.

    Pixels are not decoded, so they are compared only where both files encode them in the same way.
    """
    if _description(first) != _description(second):
        return True
    (encoding, digest), (other_encoding, other_digest) = _pixels(first), _pixels(second)
    return encoding == other_encoding and digest != other_digest


def _description(path: Path) -> object:
    header = read_header(path)
    return header and (header.segment_labels, [(one.position, one.plane, one.weighting) for one in header.frames])


def _pixels(path: Path) -> tuple[str, bytes]:
    """Return how the pixel data are encoded, and a digest of them."""
    encoded = scan(path)
    if encoded is None or PIXEL_DATA not in encoded.table:
        return "", b""
    start, end = encoded.table[PIXEL_DATA][1:3]
    encoding = "native" if encoded.transfer_syntax in _NATIVE else encoded.transfer_syntax
    return encoding, hashlib.sha256(memoryview(encoded.buffer)[start:end]).digest()
