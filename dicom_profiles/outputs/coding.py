"""Coded concepts that the segmentation and the structured report share."""

from pydicom.sr.coding import Code

from dicom_profiles.outputs.segments import ANATOMY
from dicom_profiles.outputs.study import Study
from dicom_profiles.outputs.wording import words
from pipeline.result import Tract
from pipeline.side import Side

# The standard reserves designators that start with 99 for local schemes.
LOCAL_SCHEME = "99CONSULT"

ANATOMICAL_STRUCTURE = Code("91723000", "SCT", "Anatomical Structure")
SPATIAL_CONCEPT = Code("309825002", "SCT", "Spatial and Relational Concept")
SAFETY_MARGIN = Code("safety_margin", LOCAL_SCHEME, "Safety margin")
MEYERS_LOOP = Code("1466", "NEU", "Meyer's loop")
LATERALITY = {Side.LEFT: Code("7771000", "SCT", "Left"), Side.RIGHT: Code("24028007", "SCT", "Right")}


def local_code(study: Study, key: str, meaning: str) -> Code:
    return Code(study.label(key), LOCAL_SCHEME, study.label(meaning))


def anatomy_code(study: Study, tract: Tract) -> Code:
    if tract.structure in ANATOMY:
        return Code(ANATOMY[tract.structure], "SCT", words(tract.structure))
    return local_code(study, tract.structure, words(tract.structure))
