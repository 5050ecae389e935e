"""Checks and decodes stored pixel values, in any transfer syntax."""

import warnings
from typing import Any

import numpy as np
from pydicom import uid
from pydicom.pixels import get_decoder

from dicom_profiles.intake.parsing.attributes import Attributes
from dicom_profiles.intake.parsing.elements import PIXEL_DATA, Damaged

# JPEG 2000's general syntaxes may be either; Lossy Image Compression then tells.
_ALWAYS_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless)


def is_lossy(file: Attributes) -> bool:
    """Return whether the image has been lossily compressed."""
    flag, syntax = file.text("LossyImageCompression"), file.file.transfer_syntax
    return flag == "01" or syntax in _ALWAYS_LOSSY or (syntax in (uid.JPEG2000, uid.HTJ2K) and flag != "00")


def check_pixels(file: Attributes, frames: int) -> None:
    """Raise `Damaged` for any fault of the pixel data that shows without decoding them."""
    if PIXEL_DATA not in file.file.table:
        raise Damaged("it has no pixel data")
    if frames != (file.count("NumberOfFrames") or 1):
        raise Damaged("it does not describe each of its frames")
    bits = file.count("BitsAllocated")
    if bits not in (8, 16, 32) or not 0 < file.count("BitsStored") <= bits:
        raise Damaged("its pixel format is not valid")
    _, start, end, fragments = file.file.table[PIXEL_DATA]
    if fragments is not None:
        _check_decodable(file.file.transfer_syntax)
    elif end - start < frames * file.count("Rows") * file.count("Columns") * bits // 8:
        raise Damaged("its pixel data are cut short")


def stored_frames(file: Attributes) -> np.ndarray:
    """Return the stored values with shape (frames, rows, columns). Raises `Damaged` if they cannot be read."""
    shape = (file.count("NumberOfFrames") or 1, file.count("Rows"), file.count("Columns"))
    check_pixels(file, shape[0])
    _, start, _, fragments = file.file.table[PIXEL_DATA]
    if fragments is not None:
        return _decoded(file, shape)
    bits, kind = file.count("BitsAllocated"), "i" if file.count("PixelRepresentation") else "u"
    values = np.frombuffer(file.file.buffer, f"{file.file.byte_order}{kind}{bits // 8}", int(np.prod(shape)), start)
    # The bits above those stored may hold anything.
    unused = bits - file.count("BitsStored")
    return (values << unused >> unused if unused else values).reshape(shape)


def _check_decodable(syntax: str) -> None:
    try:
        available = get_decoder(syntax).is_available
    except NotImplementedError:
        available = False
    if not available:
        raise Damaged("its compression is not one that can be read here")


def _decoded(file: Attributes, shape: tuple[int, int, int]) -> np.ndarray:
    options: dict[str, Any] = {
        "number_of_frames": shape[0],
        "rows": shape[1],
        "columns": shape[2],
        "samples_per_pixel": 1,
        "bits_allocated": file.count("BitsAllocated"),
        "bits_stored": file.count("BitsStored"),
        "pixel_representation": file.count("PixelRepresentation"),
        "photometric_interpretation": "MONOCHROME2",
        "pixel_keyword": "PixelData",
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            values, _ = get_decoder(file.file.transfer_syntax).as_array(file.raw("PixelData"), **options)
        return values.reshape(shape)
    except MemoryError:
        raise
    except Exception as error:  # each codec has exceptions of its own
        raise Damaged("its compressed pixel data cannot be decoded") from error
