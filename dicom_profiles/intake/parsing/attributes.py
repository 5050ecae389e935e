"""Reads the values of a file's attributes, in the same way for classic and Enhanced images."""

from __future__ import annotations

import math
import struct
import warnings
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from pydicom import charset, datadict
from pydicom.valuerep import TEXT_VR_DELIMS

from dicom_profiles.intake.parsing.elements import Element, Encoded, Table

_BINARY_FORMATS = {b"US": "H", b"SS": "h", b"UL": "L", b"SL": "l", b"FL": "f", b"FD": "d"}
_UNTYPED = (b"UN", b"OB", b"OW")
_ESCAPE = b"\x1b"
_NESTED_DIFFUSION = ("MRDiffusionSequence", "DiffusionGradientDirectionSequence", "DiffusionBMatrixSequence")


class Private(NamedTuple):
    """A vendor's attribute. Its VR is stated here because implicit VR files do not carry it."""

    creator: bytes
    tag: int  # in the block where the vendor writes it
    vr: bytes
    multiplicity: int = 1  # 0 where it varies


Name = str | Private  # a string is a keyword of the standard


class Attributes:
    """A view of nested data sets, in which the first that has an attribute gives its value.

    Absent or malformed values are read as empty.
    """

    def __init__(self, file: Encoded, layers: list[Table] | None = None) -> None:
        self.file = file
        self._layers = [file.table] if layers is None else layers

    def has(self, name: Name) -> bool:
        """Return whether the attribute is present."""
        return self._find(name) is not None

    def raw(self, name: Name) -> bytes:
        """Return the attribute's bytes, which are empty if it is absent."""
        element = self._find(name)
        return self.file.buffer[element[1] : element[2]] if element else b""

    def text(self, name: Name) -> str:
        """Return the attribute as text, decoded with the file's character set and without padding."""
        value = self.raw(name)
        if value.isascii() and _ESCAPE not in value:
            return value.decode("ascii").strip("\0 ")
        terms = Attributes(self.file).raw("SpecificCharacterSet").decode("latin-1").strip("\0 ")
        with warnings.catch_warnings(action="ignore"):  # they would put the text, perhaps a name, in the log
            try:
                encodings = charset.convert_encodings([term.strip() for term in terms.split("\\")])
                return charset.decode_bytes(value, encodings, TEXT_VR_DELIMS | {ord("^"), ord("=")}).strip("\0 ")
            except (ValueError, LookupError):  # no character set at all: Latin-1 keeps different bytes different
                return value.decode("latin-1").strip("\0 ")

    def words(self, name: Name) -> tuple[str, ...]:
        """Return the values of a multi-valued text attribute, in capitals."""
        text = self.text(name).upper()
        return tuple(word.strip() for word in text.split("\\")) if text else ()

    def numbers(self, name: Name) -> tuple[float, ...]:
        """Return the attribute's numbers, or an empty tuple if it is absent or malformed."""
        element = self._find(name)
        if element is None:
            return ()
        vr, start, end, _ = element
        value, order = self.file.buffer[start:end], self.file.byte_order
        usual_vr, multiplicity = (name.vr, name.multiplicity) if isinstance(name, Private) else _public(name)[1:]
        if vr == usual_vr:
            return parse_numbers(value, vr, order)
        if not vr:
            return parse_numbers(value, usual_vr, order)
        # An archive that changes the VR may have converted the value, or only relabelled its bytes.
        vrs = (vr, usual_vr) if usual_vr in _BINARY_FORMATS else (usual_vr, vr)
        readings = (parse_numbers(value, one, order) for one in vrs if one not in _UNTYPED)
        return next((one for one in readings if _is_plausible(one, multiplicity)), ())

    def number(self, name: Name) -> float | None:
        """Return the attribute's first number, or None."""
        values = self.numbers(name)
        return values[0] if values else None

    def count(self, name: Name) -> int:
        """Return the attribute's first number as an integer, or 0 if there is none."""
        return int(self.number(name) or 0)

    def items(self, name: Name) -> list[Attributes]:
        """Return the items of a sequence. Raises `Damaged` if it is malformed."""
        return [Attributes(self.file, [item]) for item in self._items(name)]

    def frames(self) -> Iterator[Attributes]:
        """Yield each frame's attributes: its own functional groups, then the shared ones, then the file's."""
        shared = [layer for group in self._items("SharedFunctionalGroupsSequence") for layer in self._macros(group)]
        for group in self._items("PerFrameFunctionalGroupsSequence") or [{}]:
            frame = Attributes(self.file, self._macros(group) + shared + self._layers)
            for name in _NESTED_DIFFUSION:
                frame._layers[:0] = frame._items(name)[:1]
            yield frame

    def _macros(self, group: Table) -> list[Table]:
        # Philips repeats public attributes in a private macro, with other values, so those come last.
        tags = sorted(group, key=lambda tag: tag >> 16 & 1)
        return [item for tag in tags for item in self.file.items(group[tag])[:1]]

    def _items(self, name: Name) -> list[Table]:
        element = self._find(name)
        return self.file.items(element) if element else []

    def _find(self, name: Name) -> Element | None:
        if isinstance(name, Private):
            return self._find_private(name)
        tag = _public(name)[0]
        for layer in self._layers:
            if tag in layer:
                return layer[tag]
        return None

    def _find_private(self, name: Private) -> Element | None:
        group, offset = name.tag & 0xFFFF0000, name.tag & 0xFF
        usual_block = name.tag >> 8 & 0xFF
        for layer in self._layers:
            block = usual_block
            if self._creator(layer, group | block) != name.creator:
                # Archives may move a block. Anonymisers may blank its creator, and then it is where it always is.
                moved = (other for other in range(0x10, 0x20) if self._creator(layer, group | other) == name.creator)
                block = next(moved, usual_block)
            if element := layer.get(group | block << 8 | offset):
                return element
        return None

    def _creator(self, layer: Table, tag: int) -> bytes:
        element = layer.get(tag)
        return self.file.buffer[element[1] : element[2]].strip(b"\0 ") if element else b""


def parse_numbers(value: bytes, vr: bytes = b"DS", byte_order: str = "<") -> tuple[float, ...]:
    """Return the numbers in an encoded value, or an empty tuple if any is malformed or absurdly large."""
    try:
        if code := _BINARY_FORMATS.get(vr):
            numbers = struct.unpack(f"{byte_order}{len(value) // struct.calcsize('<' + code)}{code}", value)
        else:
            numbers = tuple(map(float, value.strip(b"\0 \\").split(b"\\")))
    except (ValueError, struct.error):
        return ()
    # No attribute that intake reads comes near this, and arithmetic on such a value would overflow.
    return numbers if all(math.isfinite(number) and abs(number) < 1e15 for number in numbers) else ()


def _is_plausible(numbers: tuple[float, ...], multiplicity: int) -> bool:
    """Return whether the numbers look as if they were read with the right VR.

    An integer's bytes read as a float are vanishingly small, and a float's read as an integer are huge.
    """
    is_ordinary = all(
        not 0 < abs(number) < 1e-30 and (type(number) is float or abs(number) < 1e8) for number in numbers
    )
    return bool(numbers) and multiplicity in (0, len(numbers)) and is_ordinary


@cache
def _public(keyword: str) -> tuple[int, bytes, int]:
    """Return the tag, the VR and the multiplicity, which is 0 where it may vary."""
    tag = datadict.keyword_dict[keyword]
    multiplicity = datadict.dictionary_VM(tag)
    return tag, datadict.dictionary_VR(tag)[:2].encode(), int(multiplicity) if multiplicity.isdigit() else 0
