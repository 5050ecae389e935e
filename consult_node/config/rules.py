"""The `[[rule]]` and `[[fmri]]` tables, which match headers by patterns with `*` and `?`, and never by code."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from consult_node.config.values import ExistingFile, Method, NameOrFile, Table
from pipeline.findings import UsageError
from pipeline.functional.events import Timing, read_timing

CONDITIONS = ("sender", "station", "description", "referring_physician")


def _as_list(value: Any) -> Any:
    if value == []:
        raise ValueError("needs a pattern; leave the key out to match every study")
    return [value] if isinstance(value, str) else value


Patterns = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


class RoutingRule(Table):
    """One `[[rule]]` table: the studies that it is for, and what it chooses for them."""

    name: Annotated[str, Field(min_length=1, max_length=64)]
    sender: Patterns = ()
    station: Patterns = ()
    description: Patterns = ()
    referring_physician: Patterns = ()
    pathways: Annotated[tuple[NameOrFile, ...], Field(min_length=1)] | None = None
    method: Method | None = None
    destinations: tuple[str, ...] | None = None

    @property
    def conditions(self) -> dict[str, tuple[str, ...]]:
        """The patterns of each condition that the rule sets."""
        return {name: patterns for name in CONDITIONS if (patterns := getattr(self, name))}

    def unmet(self, values: Mapping[str, str]) -> list[str]:
        """Return the conditions that a study with these values does not meet."""
        return [name for name, patterns in self.conditions.items() if not _matches(name, values[name], patterns)]


class FmriSettings(Table):
    """One `[[fmri]]` table: the BOLD series that it is for, and what the patient sees during them."""

    series: Annotated[str, Field(min_length=1)]
    paradigm: Literal["blocks", "hemifield", "wedge"] = "blocks"
    events: ExistingFile

    @cached_property
    def timing(self) -> Timing:
        """The content of the events file, as it was when the configuration was read."""
        return read_timing(self.events, self.paradigm)

    @model_validator(mode="after")
    def _events_fit_the_paradigm(self) -> Self:
        try:
            _ = self.timing
        except UsageError as error:
            raise ValueError(f"has events that cannot be used: {str(error).rstrip('.')}") from None
        return self


def check_rules(rules: Sequence[RoutingRule], destinations: Collection[str]) -> None:
    """Raise `ValueError` for a name used twice, an unknown destination, or a rule that no study can reach."""
    for number, rule in enumerate(rules):
        if unknown := [name for name in rule.destinations or () if name not in destinations]:
            raise ValueError(f"the rule {rule.name!r} names {unknown[0]!r}, and no destination has that name")
        for earlier in rules[:number]:
            if earlier.name == rule.name:
                raise ValueError(f"two rules have the name {rule.name!r}")
            if _hides(earlier, rule):
                raise ValueError(
                    f"no study can meet the rule {rule.name!r}, because {earlier.name!r} takes them all: "
                    "put the narrower rule first"
                )


def _hides(earlier: RoutingRule, later: RoutingRule) -> bool:
    """Return whether the earlier rule certainly takes all that the later one would. A `?` cannot stand for a `*`."""
    return all(
        _matches(name, pattern, [wide for wide in patterns if "?" not in wide or "*" not in pattern or wide == pattern])
        for name, patterns in earlier.conditions.items()
        for pattern in later.conditions.get(name, ("*",))
    )


def _matches(condition: str, value: str, patterns: Sequence[str]) -> bool:
    is_name = condition == "referring_physician"
    spellings = value.split("=") if is_name else [value]  # a name can come in several scripts
    return any(
        fnmatchcase(_plain(spelling, is_name), _plain(pattern, is_name).replace("[", "[[]"))
        for spelling in spellings
        if spelling or not value
        for pattern in patterns
    )


def _plain(text: str, is_name: bool) -> str:
    """Return a text without what differs between systems: case, spacing, and the separators of a name's parts."""
    text = re.sub("[,^]", " ", text) if is_name else text.replace("^", " ")
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
