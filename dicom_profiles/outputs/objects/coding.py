"""Coded concepts that the segmentation and the structured report share."""

import re
from zlib import crc32

from pydicom.sr.coding import Code

from dicom_profiles.outputs.headers.study import OutputStudy
from dicom_profiles.outputs.segments import ANATOMY
from dicom_profiles.outputs.wording import words
from dicom_profiles.source import LOCAL_SCHEME
from pipeline.result import Tract
from pipeline.side import Side

CODE_VALUE_LENGTH = 16

ANATOMICAL_STRUCTURE = Code("91723000", "SCT", "Anatomical Structure")
SPATIAL_CONCEPT = Code("309825002", "SCT", "Spatial and Relational Concept")
SAFETY_MARGIN = Code("safety_margin", LOCAL_SCHEME, "Safety margin")
MEYERS_LOOP = Code("1466", "NEU", "Meyer's loop")
LATERALITY = {Side.LEFT: Code("7771000", "SCT", "Left"), Side.RIGHT: Code("24028007", "SCT", "Right")}


def local_code(study: OutputStudy, key: str, meaning: str) -> Code:
    """Return a code in the local scheme whose value is `key`.

    A key that does not fit is shortened and ends in a checksum, because some readers fail on Long Code Value.
    """
    value = re.sub(r"[^\w-]", "_", key, flags=re.ASCII)
    if value != key or len(value) > CODE_VALUE_LENGTH:
        value = f"{value[: CODE_VALUE_LENGTH - 7]}_{crc32(key.encode()) % 16**6:06x}"
    return Code(value, LOCAL_SCHEME, study.label(meaning))


def anatomy_code(study: OutputStudy, tract: Tract) -> Code:
    """Return the SNOMED CT code of a tract's structure, or a local code if it has none."""
    if tract.structure in ANATOMY:
        return Code(ANATOMY[tract.structure], "SCT", words(tract.structure))
    return local_code(study, tract.structure, words(tract.structure))
