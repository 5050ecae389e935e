"""Reads a covariates file, matches its rows to the studies, and finds the role of each column."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from pipeline.findings import UsageError
from pipeline.io.tables import Table, column_name, read_table

# Not "patient", which is more often a value, or heads a column of yes and no.
PERSON_COLUMNS = ("person", "participant_id", "participant", "subject_id", "subject", "patient_id")
NAME_COLUMNS = ("study", "study_id", *PERSON_COLUMNS, "id")
SESSION_COLUMNS = ("session", "session_id", "ses")
GROUP_COLUMNS = ("group", "diagnosis", "cohort", "arm")
TIME_COLUMNS = ("months", "month", "time_months", "years", "weeks", "days", "time", "timepoint", "time_point", "visit")
PROTOCOL_COLUMNS = ("protocol", "scanner")
# A column of text with more values than this holds names, dates or remarks.
MAX_CATEGORIES = 12


@dataclass(frozen=True)
class CovariatesFile:
    """A covariates file, and the columns that the user named, where their headings do not say."""

    path: Path
    group: str | None = None
    time: str | None = None


@dataclass(eq=False)
class Covariates:
    """What is known about each study, by the study's name. An unknown value is NaN."""

    person: pd.Series
    group: pd.Series | None = None
    time: pd.Series | None = None
    occasions: dict[str, pd.Series] = field(default_factory=dict)  # categories that change within a person
    numbers: dict[str, pd.Series] = field(default_factory=dict)
    categories: dict[str, pd.Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_covariates(file: CovariatesFile | None, studies: Sequence[str]) -> Covariates:
    """Return the studies' covariates. Without a file, only the sessions of a BIDS subject are known as one person.

    Raises `UsageError`, with the cause and the line, if the file is unclear or names none of the studies.
    """
    found = Covariates(pd.Series({study: _subject(study) for study in studies}))
    if file is None:
        return found
    table = read_table(file.path, required=[NAME_COLUMNS])
    names = [column for column in NAME_COLUMNS if column in table.columns]
    key = max(names, key=lambda column: len(set().union(*_studies_by_row(table, column, studies))))
    table, rows = _matched_rows(table, key, studies, found.notes)
    if person := next((column for column in names if column != key and column in PERSON_COLUMNS), None):
        found.person = _by_study(_spelt_alike(table.text(person)), rows, studies).fillna(found.person)
    group = _named_column(table, file.group) or next((c for c in GROUP_COLUMNS if c in table.columns), None)
    time = _named_column(table, file.time)
    for column in table.columns:
        if column in (group, time) or column not in (key, person, "id", *SESSION_COLUMNS):
            values = _by_study(_values(table, column, as_text=column in (group, *PROTOCOL_COLUMNS)), rows, studies)
            _assign_role(found, values.rename(column), group, time)
    if group is None:
        found.notes.append("No column is called group, so no groups are compared. Name one with --group.")
    return found


def listed(names: Iterable[str], most: int = 8) -> str:
    """Return the first of some names for a message, and the number of the rest."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _subject(study: str) -> str:
    return study.partition("_ses-")[0] if study.startswith("sub-") else study


def _loosely(name: str) -> str:
    """Return a name without what people and spreadsheets drop from it: case, BIDS's prefixes and leading zeros."""
    return re.sub(r"(?:^(?:sub-)?|(?<=_)ses-)(?:0+(?=\d))?", "", name.casefold())


def _studies_by_row(table: Table, column: str, studies: Sequence[str]) -> list[set[str]]:
    """Return the studies that each row names: one by its own name, or all of a BIDS subject's."""
    named, spellings = defaultdict(set), defaultdict(set)
    for study in studies:
        for name in (study, _subject(study)):
            named[name].add(study)
            spellings[_loosely(name)].add(name)

    def find(name: str, session: str = "") -> set[str]:
        alike = {name} if name in named else spellings.get(_loosely(name), set())
        if len(alike) != 1:
            return set()
        (name,) = alike
        if session and name not in named[name]:  # it names a subject that has sessions
            return find(f"{name}_ses-{re.sub('(?i)^ses-', '', session)}")
        return named[name]

    sessions = next((table.text(c) for c in SESSION_COLUMNS if c in table.columns), [""] * len(table.lines))
    return list(map(find, table.cells[column], sessions))


def _matched_rows(table: Table, key: str, studies: Sequence[str], notes: list[str]) -> tuple[Table, dict[str, int]]:
    """Return the table without the rows that name no study, such as totals, and the row of each study in it."""
    named = _studies_by_row(table, key, studies)
    kept = [row for row, found in enumerate(named) if found]
    if not kept:
        raise UsageError(
            f"No row of {table.path} names a study. It has {listed(filter(None, table.cells[key]), 3) or 'no names'}, "
            f"and the studies are {listed(studies, 3)}."
        )
    if strays := [str(line) for line, found in zip(table.lines, named, strict=True) if not found]:
        notes.append(f"These lines of the covariates file name no study, and are left out: {listed(strays)}.")
    cells = {column: tuple(values[row] for row in kept) for column, values in table.cells.items()}
    table, rows = replace(table, cells=cells, lines=tuple(table.lines[row] for row in kept)), dict[str, int]()
    for row, found in enumerate(filter(None, named)):
        for study in sorted(found):
            first = rows.setdefault(study, row)
            if any(values[first] != values[row] for values in cells.values()):
                advice = "Remove one, or tell sessions apart in a column called session."
                raise table.error(row, f"{study} has other values in line {table.lines[first]}. {advice}")
    if without := [study for study in studies if study not in rows]:
        notes.append(f"These studies have no covariates, and are in no test that needs them: {listed(without)}.")
    return table, rows


def _named_column(table: Table, heading: str | None) -> str | None:
    if heading and column_name(heading) not in table.columns:
        raise UsageError(f"{table.path} has no column {heading}. It has: {listed(table.columns, 30)}.")
    return heading and column_name(heading)


def _values(table: Table, column: str, as_text: bool) -> list[float] | list[str | None]:
    """Return numbers if most of the column's values are, so that a slip in one is an error and not a category."""
    if not as_text and sum(table.is_number(column)) > sum(map(bool, table.text(column))) / 2:
        return table.numbers(column, allow_missing=True)
    return _spelt_alike(table.text(column))


def _spelt_alike(cells: Sequence[str]) -> list[str | None]:
    """Return the cells, with one spelling for those that differ only in case, spaces or a full stop."""
    tidy = [" ".join(unicodedata.normalize("NFKC", cell).split()).rstrip(".") for cell in cells]
    spelling = {cell.casefold(): cell for cell, _ in reversed(Counter(tidy).most_common())}
    return [spelling[cell.casefold()] or None for cell in tidy]


def _by_study(values: Sequence[object], rows: dict[str, int], studies: Sequence[str]) -> pd.Series:
    return pd.Series({study: values[row] for study, row in rows.items()}).reindex(studies)


def _assign_role(found: Covariates, values: pd.Series, group: str | None, time: str | None) -> None:
    column, levels, is_numeric = str(values.name), values.nunique(), pd.api.types.is_float_dtype(values)
    changes = values.groupby(found.person).nunique() > 1
    is_time = changes.any() and (column == time if time else column in TIME_COLUMNS and found.time is None)
    if column == group:
        if changes.any():
            raise UsageError(
                f"{changes.idxmax()} is in more than one {column}, and groups must be different people. "
                "To compare a person's studies with each other, call that column protocol."
            )
        if not 0 < levels <= MAX_CATEGORIES:
            raise UsageError(f"The column {column} has {levels} values. Give 1 to {MAX_CATEGORIES} groups.")
        found.group = values.groupby(found.person).transform("first")
    elif column == time and not is_time:
        raise UsageError(f"Nobody has two values of {column}. Say whose each study is in a column called person.")
    elif is_numeric and is_time:
        found.time = values
    elif is_numeric and levels > 2:
        found.numbers[column] = values
    elif not 1 < levels <= MAX_CATEGORIES:
        found.notes.append(f"The column {column} is not used: it has {levels} different values, and is no measurement.")
    elif is_time or (column in PROTOCOL_COLUMNS and changes.any()):
        found.occasions[column] = values
    else:
        found.categories[column] = values.map("{:g}".format, na_action="ignore") if is_numeric else values
