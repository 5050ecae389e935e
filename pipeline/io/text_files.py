"""Reads small text files as people save them: in UTF-8, UTF-16 or a legacy code page, and with any line ending."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.findings import UsageError

# A table of 10,000 gradients, or the longest sidecar, is smaller. A larger file was named by mistake.
MAX_FILE_MIB = 1
_UNDECODED = "\ufffd"


def read_text(path: Path, otherwise: str = "latin-1", max_mib: int = MAX_FILE_MIB) -> str:
    """Return the file's text with Unix line endings. If it is not valid UTF-8 or UTF-16, it is decoded as `otherwise`.

    Raises `UsageError` if the file cannot be read, is too large, or is not text.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_mib * 2**20 + 1)
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > max_mib * 2**20:
        raise UsageError(f"{path} is larger than the limit of {max_mib} MiB.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode(otherwise, errors="replace")
    if "\0" in text:
        raise UsageError(f"{path} is not a text file. Save it as UTF-8.")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")  # the end-of-file mark of DOS


def read_toml(path: Path) -> dict[str, Any]:
    """Return the contents of a TOML file. Raises `UsageError`, with advice on common mistakes, if it is not valid."""
    text = read_text(path, otherwise="utf-8-sig")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None
    except RecursionError:
        raise UsageError(f"{path} is not valid TOML: its brackets are nested too deeply.") from None
    if _UNDECODED in repr(table):  # it does no harm in a comment, but a value would be a guess
        raise UsageError(f"{path} has a value that is not UTF-8: save the file as UTF-8.")
    return table


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if _UNDECODED in line:
        return " Save the file as UTF-8."
    if re.search("[“”‘’]", line):
        return ' Use straight quotes ("), not curly ones.'
    if "\xa0" in line:
        return " The line has a no-break space: type its spaces again."
    if "\\" in line:
        return " Write a value that has backslashes in 'single quotes'."
    return ""
