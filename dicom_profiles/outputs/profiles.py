"""Destination profiles: which objects a kind of destination gets. Each is a TOML file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from pipeline.findings import UsageError
from pipeline.io.text_files import read_toml

SHIPPED = Path(__file__).parents[1] / "destinations"
# The name becomes a folder, on any file system.
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
KEYS = ("navigation", "objects", "dicomdir")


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


# A DICOMDIR record for any other kind needs keys that we do not write.
IMAGE_KINDS = frozenset(ObjectKind) - {ObjectKind.REPORT_PDF, ObjectKind.STRUCTURED_REPORT, ObjectKind.BRAINLAB}


class CannotWrite(Exception):
    """A profile cannot be written for this result. The message gives the cause, and never names the patient."""


@dataclass(frozen=True)
class Profile:
    name: str
    navigation: bool  # a result marked for review waits for a release
    objects: tuple[ObjectKind, ...]
    dicomdir: bool = False


def load_profile(name_or_path: str | Path) -> Profile:
    """A shipped profile by its name, or a site's own by the path of its TOML file, whose stem is then its name."""
    path = _locate(str(name_or_path))
    table = read_toml(path)
    try:
        return _parse(path.stem, table)
    except ValueError as error:
        raise UsageError(f"The profile {path} cannot be used: {error}.") from error


def load_profiles(names_or_paths: Iterable[str]) -> list[Profile]:
    """Each profile once. Two that differ cannot share a name, since it is their folder's."""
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


def _parse(name: str, table: dict[str, Any]) -> Profile:
    if not NAME.fullmatch(name):
        raise ValueError("its file name may hold only letters A to Z, digits, '.', '_' and '-'")
    if unknown := [key for key in table if key not in KEYS]:
        raise ValueError(f"unknown key '{unknown[0]}'; the keys are {', '.join(KEYS)}")
    # `navigation` has no default, because a wrong one would send a doubtful result to theatre.
    navigation, dicomdir = table.get("navigation"), table.get("dicomdir", False)
    if not isinstance(navigation, bool):
        raise ValueError("'navigation' must be given, as true or false")
    if not isinstance(dicomdir, bool):
        raise ValueError("'dicomdir' must be true or false")
    objects = _kinds(table.get("objects"))
    if ObjectKind.STRUCTURED_REPORT in objects and ObjectKind.SEGMENTATION not in objects:
        raise ValueError("'structured-report' refers to the segments, so 'objects' must list 'segmentation' too")
    if dicomdir and (others := [kind for kind in objects if kind not in IMAGE_KINDS]):
        raise ValueError(f"a DICOMDIR lists images only, so 'dicomdir' cannot go with '{others[0]}'")
    return Profile(name, navigation, objects, dicomdir)


def _kinds(names: object) -> tuple[ObjectKind, ...]:
    if not isinstance(names, list) or not names:
        raise ValueError(f"'objects' must list at least one of {', '.join(ObjectKind)}")
    if unknown := [name for name in names if name not in list(ObjectKind)]:
        raise ValueError(f"unknown object '{unknown[0]}'; the objects are {', '.join(ObjectKind)}")
    return tuple(ObjectKind(name) for name in dict.fromkeys(names))
