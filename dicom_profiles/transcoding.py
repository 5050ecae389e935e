"""Puts a stored object into another transfer syntax. Its UID, its text and every pixel stay as they are."""

from pathlib import Path

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.pixels import pixel_array
from pydicom.uid import (
    UID,
    DeflatedExplicitVRLittleEndian,
    ExplicitVRLittleEndian,
    ImplicitVRLittleEndian,
    JPEG2000Lossless,
    JPEGLSLossless,
    MRImageStorage,
    RLELossless,
    SecondaryCaptureImageStorage,
)

from dicom_profiles.outputs.headers.source_bytes import keep_text_bytes

UNCOMPRESSED = (ExplicitVRLittleEndian, ImplicitVRLittleEndian)
# The plugin for each codec, the quickest first. pydicom would choose GDCM, which ends the process on some faults.
_PLUGINS = {JPEGLSLossless: "pyjpegls", JPEG2000Lossless: "pylibjpeg", RLELossless: "pydicom"}
# Deflate is last, as some archives that store it cannot show it.
LOSSLESS = (*_PLUGINS, DeflatedExplicitVRLittleEndian)
# These make up most of a result. A SEG has one bit a pixel, which few readers can decompress.
COMPRESSIBLE_CLASSES = (SecondaryCaptureImageStorage, MRImageStorage)


class NotLossless(Exception):
    """A codec failed, or did not give back the pixels that it was given."""


def preferred_syntaxes(sop_class: str, stored: str, compress: bool) -> list[UID]:
    """Return the transfer syntaxes in which an object can be sent, the best first.

    `compress` decides about images. Any other object goes as it is stored, or else uncompressed.
    """
    if sop_class not in COMPRESSIBLE_CLASSES:
        return list(dict.fromkeys([UID(stored), *UNCOMPRESSED]))
    as_stored = [UID(stored)] if stored in LOSSLESS else []
    return list(dict.fromkeys([*as_stored, *LOSSLESS, *UNCOMPRESSED] if compress else UNCOMPRESSED))


def read_in(path: Path, syntax: UID) -> Dataset:
    """Return the object in a file, ready to be written or sent in `syntax`.

    For Implicit VR it stays marked as explicit, and its writer must convert it. Raises `NotLossless` if it cannot be
    compressed.
    """
    dataset = dcmread(path)
    stored = dataset.file_meta.TransferSyntaxUID
    if stored == syntax:
        return dataset
    keep_text_bytes(dataset)
    if stored.is_compressed:
        dataset.decompress(as_rgb=False, generate_instance_uid=False, decoding_plugin=_PLUGINS.get(stored, ""))
    if syntax in _PLUGINS:
        _compress(dataset, syntax)
    else:
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian if syntax.is_implicit_VR else syntax
    return dataset


def _compress(dataset: Dataset, syntax: UID) -> None:
    try:
        pixels = pixel_array(dataset, raw=True)
        dataset.compress(syntax, encoding_plugin=_PLUGINS[syntax], generate_instance_uid=False)
        decoded = pixel_array(dataset, raw=True, decoding_plugin=_PLUGINS[syntax])
    except (AttributeError, ValueError, RuntimeError) as error:
        raise NotLossless(f"{syntax.name} failed ({type(error).__name__})") from error
    if not np.array_equal(pixels, decoded):
        raise NotLossless(f"{syntax.name} changed the pixels")
