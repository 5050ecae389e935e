"""Finds the data elements of a DICOM file without decoding them (PS3.5 section 7, PS3.10 section 7).

A study is thousands of files with hundreds of elements each, of which intake needs a few dozen. Noting where each
value lies is several times faster than building a pydicom Dataset, and shows when a file has been cut short.
"""

from __future__ import annotations

import mmap
import zlib
from dataclasses import dataclass
from pathlib import Path
from struct import Struct
from struct import error as StructError

from pydicom import uid

from dicom_profiles.intake.parsing.limits import MAX_INSTANCE_BYTES

PIXEL_DATA = 0x7FE00010
_TRANSFER_SYNTAX = 0x00020010
_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
_UNDEFINED_LENGTH = 0xFFFFFFFF
_PREAMBLE_BYTES = 128
_LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_VRS = _LONG_VRS | frozenset(b"AE AS AT CS DA DS DT FD FL IS LO LT PN SH SL SS ST TM UI UL US".split())
_LAYOUTS = {order: (Struct(f"{order}HH2sH").unpack_from, Struct(f"{order}L").unpack_from) for order in "<>"}
# Larger files are mapped, so that reading a header does not cost the memory of its pixels.
_READ_WHOLE_BYTES = 2**24

Buffer = bytes | mmap.mmap
# Value representation (empty if the file states none), start, end, and a sequence's items if already walked.
Element = tuple[bytes, int, int, "list[Table] | None"]
Table = dict[int, Element]


class Damaged(Exception):
    """Raised when a file's bytes are not what it declares. The message says how they differ."""


@dataclass(frozen=True)
class Encoded:
    """A file's bytes and the offsets of its top-level elements. If `damage` is set, later elements are missing."""

    buffer: Buffer
    transfer_syntax: str
    table: Table
    damage: str = ""

    @property
    def byte_order(self) -> str:
        """Return the file's byte order, as `struct` writes it."""
        return ">" if self.transfer_syntax == uid.ExplicitVRBigEndian else "<"

    def items(self, element: Element) -> list[Table]:
        """Return the items of a sequence, or none for another element. Raises `Damaged` if it is malformed."""
        vr, start, end, items = element
        if items is not None:
            return items
        if vr != b"SQ" and self.buffer[start : start + 4] != b"\xfe\xff\x00\xe0":
            return []
        try:
            return _walk_items(self.buffer, start, end, vr == b"SQ", self.byte_order if vr == b"SQ" else "<")[0]
        except (StructError, RecursionError) as error:
            raise Damaged("a sequence is malformed") from error


def scan(path: Path) -> Encoded | None:
    """Locate a file's elements, or return None if it is not DICOM. The preamble and file meta may be absent."""
    buffer = _contents(path)
    start = _PREAMBLE_BYTES + 4 if buffer[_PREAMBLE_BYTES : _PREAMBLE_BYTES + 4] == b"DICM" else 0
    if not start and buffer[:2] not in (b"\x02\x00", b"\x08\x00"):
        return None
    table: Table = {}
    syntax, damage = "", ""
    try:
        syntax, start = _file_meta(buffer, start)
        if syntax == uid.DeflatedExplicitVRLittleEndian:
            buffer, start = zlib.decompressobj(-zlib.MAX_WBITS).decompress(buffer[start:], MAX_INSTANCE_BYTES), 0
        # Some archives label a file with one VR encoding and write the other.
        explicit = buffer[start + 4 : start + 6] in _VRS
        _walk(buffer, start, len(buffer), explicit, ">" if syntax == uid.ExplicitVRBigEndian else "<", table)
    except (Damaged, StructError, RecursionError, zlib.error):
        # What follows whole pixel data is padding.
        damage = "" if PIXEL_DATA in table else "it is cut short or corrupt"
    return Encoded(buffer, syntax, table, damage)


def _contents(path: Path) -> Buffer:
    with path.open("rb") as file:
        if path.stat().st_size <= _READ_WHOLE_BYTES:
            return file.read()
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _file_meta(buffer: Buffer, at: int) -> tuple[str, int]:
    """Return the transfer syntax, and the offset at which the data set starts."""
    head, long = _LAYOUTS["<"]
    syntax = ""
    while buffer[at : at + 2] == b"\x02\x00":
        group, number, vr, length = head(buffer, at)
        length, at = (long(buffer, at + 8)[0], at + 12) if vr in _LONG_VRS else (length, at + 8)
        if group << 16 | number == _TRANSFER_SYNTAX:
            syntax = buffer[at : at + length].decode("latin-1").strip("\0 ")
        at += length
    return syntax, at


def _walk(buffer: Buffer, at: int, end: int, explicit: bool, order: str, table: Table) -> int:
    """Enter one data set's elements in `table`, and return where it ends."""
    head, long = _LAYOUTS[order]
    while at < end:
        group, number, vr, length = head(buffer, at)
        tag = group << 16 | number
        at += 8
        if tag == _ITEM_END:
            break
        if not explicit:
            vr, length = b"", long(buffer, at - 4)[0]
        elif vr in _LONG_VRS:
            length = long(buffer, at)[0]
            at += 4
        if length == _UNDEFINED_LENGTH:
            # A sequence passed on as UN holds implicit VR little endian, whatever surrounds it.
            inner = (False, "<") if vr == b"UN" else (explicit, order)
            items, after = _walk_items(buffer, at, None, *inner, fragments=tag == PIXEL_DATA)
            table[tag] = (vr, at, after, items)
            at = after
        elif at + length > end:
            raise Damaged("an element runs past the end")
        else:
            table[tag] = (vr, at, at + length, None)
            at += length
    return at


def _walk_items(
    buffer: Buffer, at: int, end: int | None, explicit: bool, order: str, fragments: bool = False
) -> tuple[list[Table], int]:
    """Return a sequence's items and the offset of its end. Without `end`, a delimiter ends it."""
    head, long = _LAYOUTS[order]
    items: list[Table] = []
    while end is None or at < end:
        group, number, _, _ = head(buffer, at)
        tag, length = group << 16 | number, long(buffer, at + 4)[0]
        at += 8
        if tag == _SEQUENCE_END:
            break
        item_end = len(buffer) if length == _UNDEFINED_LENGTH else at + length
        if tag != _ITEM or item_end > len(buffer):
            raise Damaged("a sequence is malformed")
        if fragments:
            at = item_end
        else:
            items.append({})
            at = _walk(buffer, at, item_end, explicit, order, items[-1])
    return items, at
