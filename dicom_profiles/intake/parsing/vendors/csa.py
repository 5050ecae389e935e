"""Single values from Siemens' CSA headers, in the layout that nibabel documents (doc/source/dicom/siemens_csa.rst).

Parsing a whole header takes longer than reading the rest of the file, so a value is looked up by its name.
"""

import re
import struct
from functools import lru_cache

from dicom_profiles.intake.parsing.attributes import parse_numbers
from dicom_profiles.intake.parsing.header import Vector

TAG = struct.Struct("<64si4siii")  # name, multiplicity, VR, syngo type, items, a mark
ITEM = struct.Struct("<4i")  # the second is the length of the text that follows
MARKS = (77, 205)
_SETTING = re.compile(
    rb"\n(sSliceArray\.lSize|sKSpace\.lImagesPerSlab|sDiffusion\.(?:lDiff\w+|alBValue\[\d+\])|alTE\[[01]\])"
    rb"\s*=\s*(\d{1,9})\s"
)


def csa_numbers(header: bytes, name: str) -> Vector:
    """Return the numbers of a named CSA element, or an empty tuple if it is absent."""
    key = name.encode() + b"\0"
    at = header.find(key)
    try:
        while at >= 0:
            *_, items, mark = TAG.unpack_from(header, at)
            if mark in MARKS:
                return parse_numbers(b"\\".join(_texts(header, at + TAG.size, items)))
            at = header.find(key, at + 1)  # names are padded with leftovers of other names
    except struct.error:
        pass  # cut short: the value is as good as absent
    return ()


def _texts(header: bytes, at: int, items: int) -> list[bytes]:
    texts = []
    for _ in range(items):
        length = ITEM.unpack_from(header, at)[1]
        if length <= 0:
            break
        texts.append(header[at + ITEM.size : at + ITEM.size + length].partition(b"\0")[0])
        at += ITEM.size + length + -length % 4
    return texts


@lru_cache(maxsize=4)
def protocol_numbers(series_header: bytes) -> dict[str, float]:
    """Return the counts and echo times in the protocol's text, which every file of a series repeats."""
    return {name.decode(): float(value) for name, value in _SETTING.findall(series_header)}
