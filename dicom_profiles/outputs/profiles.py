"""Destination profiles: which objects a kind of destination gets. Each is a TOML file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationError, model_validator

from pipeline.findings import UsageError
from pipeline.io.text_files import read_toml

SHIPPED = Path(__file__).parents[1] / "destinations"
# The name becomes a folder, on any file system.
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


class ObjectKind(StrEnum):
    """What a profile may list under `objects`."""

    SEGMENTATION = "segmentation"
    KEY_CAPTURES = "key-captures"
    AXIAL_CAPTURES = "axial-captures"
    REPORT_CAPTURES = "report-captures"
    REPORT_PDF = "report-pdf"
    STRUCTURED_REPORT = "structured-report"
    BURNED_IN_T1 = "burned-in-t1"
    PLAIN_T1 = "plain-t1"
    BRAINLAB = "brainlab"
    RTSTRUCT = "rtstruct"


# A DICOMDIR record for any other kind needs keys that we do not write.
IMAGE_KINDS = frozenset(ObjectKind) - {
    ObjectKind.REPORT_PDF,
    ObjectKind.STRUCTURED_REPORT,
    ObjectKind.BRAINLAB,
    ObjectKind.RTSTRUCT,
}
CAPTURE_KINDS = frozenset({ObjectKind.KEY_CAPTURES, ObjectKind.AXIAL_CAPTURES, ObjectKind.REPORT_CAPTURES})


class CannotWrite(Exception):
    """Raised when a profile cannot be written. The message gives the cause, and never names the patient."""


@dataclass(frozen=True)
class Profile:
    """The objects that one kind of destination gets."""

    name: str
    navigation: bool  # a result marked for review waits for a release
    objects: tuple[ObjectKind, ...]
    dicomdir: bool = False
    all_captures: bool = False  # every key image and axial slice, and not only those that a surgeon reads
    compress: bool = False  # the captures, without loss


class _ProfileFile(BaseModel):
    """The keys of a profile's TOML file."""

    model_config = ConfigDict(extra="forbid")

    navigation: StrictBool  # no default, because a wrong one would send an unreviewed result to theatre
    objects: list[ObjectKind] = Field(min_length=1)
    dicomdir: StrictBool = False
    all_captures: StrictBool = False
    compress: StrictBool = False

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if ObjectKind.STRUCTURED_REPORT in self.objects and ObjectKind.SEGMENTATION not in self.objects:
            raise ValueError("'structured-report' refers to the segments, so 'objects' must list 'segmentation' too")
        if self.dicomdir and (others := [kind for kind in self.objects if kind not in IMAGE_KINDS]):
            raise ValueError(f"a DICOMDIR lists images only, so 'dicomdir' cannot go with '{others[0]}'")
        if self.dicomdir and self.compress:
            raise ValueError("general-purpose media hold uncompressed images, so 'dicomdir' cannot go with 'compress'")
        return self


KEYS = tuple(_ProfileFile.model_fields)


def load_profile(name_or_path: str | Path) -> Profile:
    """Return a shipped profile by its name, or a site's own by the path of its TOML file.

    The file's stem is the profile's name. Raises `UsageError` if the profile is unknown, unreadable or invalid.
    """
    path = _locate(str(name_or_path))
    table = read_toml(path)
    cannot = f"The profile {path} cannot be used"
    if not NAME.fullmatch(path.stem):
        raise UsageError(f"{cannot}: its file name may hold only letters A to Z, digits, '.', '_' and '-'.")
    try:
        file = _ProfileFile.model_validate(table)
    except ValidationError as error:
        raise UsageError(f"{cannot}: {_describe_error(error)}.") from error
    return Profile(path.stem, objects=tuple(dict.fromkeys(file.objects)), **file.model_dump(exclude={"objects"}))


def load_profiles(names_or_paths: Iterable[str]) -> list[Profile]:
    """Return each profile once.

    Raises `UsageError` if one cannot be loaded, or if two different ones share a name, which is also their folder's.
    """
    profiles: dict[str, Profile] = {}
    for profile in map(load_profile, names_or_paths):
        if profiles.setdefault(profile.name, profile) != profile:
            raise UsageError(f"Two different profiles are named '{profile.name}'. Rename one of the files.")
    return list(profiles.values())


def _locate(name_or_path: str) -> Path:
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if name_or_path in shipped:
        return shipped[name_or_path]
    if name_or_path.lower().endswith(".toml"):
        return Path(name_or_path)
    raise UsageError(f"There is no profile '{name_or_path}'. Give {', '.join(shipped)} or the path of a .toml file.")


def _describe_error(error: ValidationError) -> str:
    """Return a clause that names the key and the cause of one fault."""
    # A misspelt key is also a missing one, and its spelling is the more useful of the two.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    match fault["loc"]:
        case (key,) if fault["type"] == "extra_forbidden":
            return f"unknown key '{key}'; the keys are {', '.join(KEYS)}"
        case ("objects", _):
            return f"unknown object '{fault['input']}'; the objects are {', '.join(ObjectKind)}"
        case ("objects",):
            return f"'objects' must list at least one of {', '.join(ObjectKind)}"
        case (key,):
            return f"'{key}' must be given as true or false"
        case _:
            return str(fault["ctx"]["error"])
