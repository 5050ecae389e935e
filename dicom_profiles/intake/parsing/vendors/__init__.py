"""Readers of each vendor's gradients, phase encoding and counts, behind one interface."""

import re

from dicom_profiles.intake.parsing.attributes import Attributes
from dicom_profiles.intake.parsing.vendors.canon import Canon
from dicom_profiles.intake.parsing.vendors.ge import GE
from dicom_profiles.intake.parsing.vendors.philips import Philips
from dicom_profiles.intake.parsing.vendors.siemens import Siemens
from dicom_profiles.intake.parsing.vendors.standard import Standard
from dicom_profiles.intake.parsing.vendors.uih import UIH

_READERS: dict[str, type[Standard]] = {
    r"SIEMENS": Siemens,
    r"PHILIPS": Philips,
    r"^GE(\b|MS|HC)|GENERAL ELECTRIC": GE,
    r"CANON|TOSHIBA": Canon,
    r"UIH|UNITED IMAGING": UIH,
}


def frame_readers(file: Attributes) -> list[Standard]:
    """Return a reader for each stored frame, chosen by the file's manufacturer."""
    manufacturer = file.text("Manufacturer").upper()
    reader = next((reader for pattern, reader in _READERS.items() if re.search(pattern, manufacturer)), Standard)
    return [reader(frame) for frame in file.frames()]
