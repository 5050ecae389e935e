"""The kinds of value that configuration keys take, and the base of every table."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from pipeline.options import METHODS


class Table(BaseModel):
    """The base of every configuration table. It is immutable, and an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        str_strip_whitespace=True,
        validate_default=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,  # a table can hold a secret
    )


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _ae_title(value: str) -> str:
    if not re.fullmatch(r"[ -\[\]-~]{1,16}", value):
        raise ValueError("should be an AE title: 1 to 16 ASCII characters, without a backslash")
    return value


def _host(value: str) -> str:
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F.]*:[0-9a-fA-F.]*:[0-9a-fA-F:.]*", value, re.ASCII):
        raise ValueError("should be a host name or an IP address, without a port")
    return value


def _method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"should be one of {', '.join(METHODS)}")
    return name


def _plain_path(value: Any) -> Any:
    if isinstance(value, str) and not (value.strip() and value.isprintable()):
        raise ValueError("should be a path; write one that has backslashes in 'single quotes'")
    return value


def _resolve_from_config_folder(path: Path, info: ValidationInfo) -> Path:
    try:
        return ((info.context or {}).get("folder", Path()) / path.expanduser()).absolute()
    except RuntimeError:
        raise ValueError("starts with a home folder that is not known") from None


def _existing(path: Path) -> Path:
    if not os.path.isfile(path):  # noqa: PTH113, as Path's raises in a folder that is closed to us
        raise ValueError(f"names {path}, which is not a file that this user can see")
    return path


def _name_or_file(value: str, info: ValidationInfo) -> str:
    if "/" in value or value.lower().endswith(".toml"):
        return str(_existing(_resolve_from_config_folder(Path(value), info)))
    return value


Count = Annotated[int, BeforeValidator(_not_boolean), Field(gt=0)]
Port = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1, le=65535)]
Amount = Annotated[float, BeforeValidator(_not_boolean), Field(gt=0, le=1e9)]
AmountOrZero = Annotated[float, BeforeValidator(_not_boolean), Field(ge=0, le=1e9)]
AeTitle = Annotated[str, AfterValidator(_ae_title)]
Host = Annotated[str, AfterValidator(_host)]
Method = Annotated[str, AfterValidator(_method)]
# Relative paths start at the configuration's folder, so a service and a shell find the same files.
Location = Annotated[Path, BeforeValidator(_plain_path), AfterValidator(_resolve_from_config_folder)]
ExistingFile = Annotated[Location, AfterValidator(_existing)]
NameOrFile = Annotated[str, Field(min_length=1), AfterValidator(_name_or_file)]
