"""Reads the configuration as people save it, and turns every fault in it into a sentence that names the key."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from consult_node.config.model import MIB, Config
from pipeline.findings import UsageError

UNDECODED = "\ufffd"


def load_config(path: Path) -> Config:
    table = _parse(_read_text(path), path)
    try:
        return Config.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise UsageError(f"{path}: {'; '.join(_explain(fault) for fault in error.errors())}.") from None


def known_keys(model: type[BaseModel] = Config, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every key that holds a value, by its dotted name."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        kinds = (field.annotation, *get_args(field.annotation))
        if tables := [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]:
            yield from known_keys(tables[0], f"{key}.")
        else:
            yield key, field


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MIB + 1)
    except OSError as error:
        raise UsageError(f"The configuration {path} cannot be read: {error.strerror}.") from None
    if len(data) > MIB:
        raise UsageError(f"{path} is larger than 1 MiB, so it is no configuration.")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r+\n?", "\n", data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace"))


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None
    if UNDECODED in repr(table):  # a legacy code page does no harm in comments, but a value would be a guess
        raise UsageError(f"{path} has a value that is not UTF-8: save the file as UTF-8.")
    return table


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if "\0" in text:
        return " Save the file as UTF-8."
    if re.search("[“”‘’]", line):
        return ' Use straight quotes ("), not curly ones.'
    if "\xa0" in line:
        return " The line has a no-break space: type its spaces again."
    if "\\" in line:
        return " Write a value that has backslashes in 'single quotes'."
    return ""


def _explain(fault: Any) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    match fault["type"]:
        case "extra_forbidden":
            return f"{key} is not a known key{_suggestion(key)}"
        case "missing":
            return f"{key} is missing"
        case "value_error":
            return f"{key} {fault['ctx']['error']}".strip()
        case "tuple_type" if isinstance(fault["input"], dict):
            return f"{key} needs double brackets, [[{key}]]"
        case "tuple_type":
            return f"{key} should be a list in [brackets]"
        case "model_type":
            return f"{key} should be a table"
    return f"{key}: {fault['msg'][0].lower()}{fault['msg'][1:]}"


def _suggestion(key: str) -> str:
    keys = [known for known, _ in known_keys()]
    tables = {known.rpartition(".")[0] for known in keys}
    close = difflib.get_close_matches(re.sub(r"\[\d+]", "", key.lower()), [*keys, *tables], n=1, cutoff=0.8)
    return f" (did you mean {close[0]}?)" if close else ""
