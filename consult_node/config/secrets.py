"""A configuration value that must not be shown: a password, a token, or an address that holds one."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, GetCoreSchemaHandler, PlainSerializer, PlainValidator, ValidationInfo

from pipeline.findings import UsageError
from pipeline.io.text_files import read_text

_FORMS = 'should be a text in quotes, { file = "PATH" } or { env = "NAME" }'


class Secret:
    """A text given as it is, as `{ file = "PATH" }` or as `{ env = "NAME" }`. Only `reveal` gives it out.

    A file or a variable is read at each use. So a token can be renewed while the node runs, and a command that needs
    no secret works in a shell that has none.
    """

    __slots__ = ("_file", "_text", "_variable")

    def __init__(self, text: str = "", *, file: Path | None = None, variable: str | None = None) -> None:
        self._text, self._file, self._variable = text, file, variable

    def reveal(self) -> str:
        """Return the text. Raises `UsageError`, naming the file or variable, if it is absent, empty or not one line."""
        if self._file:
            text, place = read_text(self._file).strip(), str(self._file)
        elif self._variable:
            text, place = os.environ.get(self._variable, "").strip(), f"The environment variable {self._variable}"
        else:
            return self._text
        if not text:
            raise UsageError(f"{place} holds nothing.")
        if not text.isprintable():  # an HTTP library would quote such a header in its error
            raise UsageError(f"{place} should hold one line of text.")
        return text

    def __repr__(self) -> str:
        return "Secret(hidden)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Secret) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[str, Path | None, str | None]:
        return self._text, self._file, self._variable

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, handler: GetCoreSchemaHandler) -> Any:
        hidden = PlainSerializer(repr, return_type=str)
        return handler.generate_schema(Annotated[Any, PlainValidator(cls._from_config), hidden])

    @classmethod
    def _from_config(cls, value: Any, info: ValidationInfo) -> Self:
        match value:
            case cls():
                return value
            case str() if value.strip() and value.isprintable():
                return cls(value)
            case {"file": str(path), **others} if not others and path.strip() and path.isprintable():
                folder = (info.context or {}).get("folder", Path())
                return cls(file=(folder / os.path.expanduser(path)).absolute())  # noqa: PTH111, as Path's can raise
            case {"env": str(name), **others} if not others and re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                return cls(variable=name)
        raise ValueError(_FORMS)


def check_secrets(table: BaseModel) -> None:
    """Read every secret in a table and the tables below it. Raises `UsageError`, naming the key, if one cannot be."""
    for key, secret in _secrets_in(table, ""):
        try:
            secret.reveal()
        except UsageError as error:
            raise UsageError(f"{key} cannot be read. {error}") from None


def _secrets_in(value: Any, key: str) -> Iterator[tuple[str, Secret]]:
    match value:
        case Secret():
            yield key.lstrip("."), value
        case BaseModel():
            for name, field in type(value).model_fields.items():
                yield from _secrets_in(getattr(value, name), f"{key}.{field.alias or name}")
        case tuple():
            for number, item in enumerate(value, 1):
                yield from _secrets_in(item, f"{key}[{number}]")
