"""Reads the configuration, and turns every fault in it into a sentence that names the key."""

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from consult_node.config.model import Config
from pipeline.findings import UsageError
from pipeline.io.text_files import read_toml


def load_config(path: Path) -> Config:
    """Read and validate a configuration file. Raises `UsageError`, naming each key that is wrong."""
    table = read_toml(path)
    try:
        return Config.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise UsageError(f"{path}: {'; '.join(_explain(fault) for fault in error.errors())}.") from None


def known_keys(model: type[BaseModel] = Config, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield the dotted name and the field of every key that holds a value."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        kinds = (field.annotation, *get_args(field.annotation))
        if tables := [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]:
            yield from known_keys(tables[0], f"{key}.")
        else:
            yield key, field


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
