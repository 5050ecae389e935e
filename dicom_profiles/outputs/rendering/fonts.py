"""The typeface of every page and picture, and what it can draw."""

import unicodedata
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from fontTools.ttLib import TTFont
from PIL import ImageFont

CANNOT_DRAW = "[cannot draw this script]"
# The typeface has Hebrew and Arabic letters, but they would come out unjoined and in reverse order.
RIGHT_TO_LEFT = ("R", "AL", "AN")


def font_file(bold: bool = False) -> Path:
    """Return the path of matplotlib's DejaVu Sans, so that a report looks the same on every machine."""
    package = find_spec("matplotlib")  # without importing it, which is slow
    assert package and package.origin
    return (
        Path(package.origin).parent
        / "mpl-data"
        / "fonts"
        / "ttf"
        / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf")
    )


@cache
def font(size: int, bold: bool = False) -> ImageFont.FreeTypeFont:
    """Return the typeface at a size in pixels."""
    return ImageFont.truetype(font_file(bold), size, layout_engine=ImageFont.Layout.BASIC)


def drawable(text: str) -> str:
    """Return `text` on one line, with a remark in place of each run of words that would be drawn wrongly."""
    printable = "".join(" " if unicodedata.category(c) == "Cc" else c for c in unicodedata.normalize("NFC", text))
    runs = groupby(printable.split(), key=lambda word: all(map(_can_draw, word)))
    return " ".join(" ".join(words) if can else CANNOT_DRAW for can, words in runs)


def wrapped(text: str, typeface: ImageFont.FreeTypeFont, width: float) -> list[str]:
    """Return `text` as lines no wider than `width` pixels. A word that is wider than that is broken."""
    lines = [""]
    for word in drawable(text).split():
        if lines[-1] and typeface.getlength(lines[-1] + word) > width:
            lines.append("")
        for character in word:
            if typeface.getlength(lines[-1] + character) > width:
                lines.append("")
            lines[-1] += character
        lines[-1] += " "
    return [line.rstrip() for line in lines]


def _can_draw(character: str) -> bool:
    return character.isascii() or (
        ord(character) in _code_points() and unicodedata.bidirectional(character) not in RIGHT_TO_LEFT
    )


@cache
def _code_points() -> frozenset[int]:
    with TTFont(font_file()) as regular, TTFont(font_file(bold=True)) as bold:
        return frozenset(regular.getBestCmap()) & frozenset(bold.getBestCmap())
