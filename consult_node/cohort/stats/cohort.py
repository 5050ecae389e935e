"""A cohort's measures and covariates, and their reduction to one value for each person."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from consult_node.cohort.folder import TABLE
from consult_node.cohort.stats.covariates import Covariates, CovariatesFile, read_covariates
from consult_node.cohort.summary.table import LAST_COLUMNS, unescape_formula
from pipeline.findings import Status, UsageError
from pipeline.io.tables import Table, read_table
from pipeline.side import Side

ALL, BOTH = "all", "both"
LEFT, RIGHT = (side.value for side in Side)
# Means are rounded to this many decimals, or a rank test would tell equal values apart by their rounding errors.
DIGITS = 10
# Ten thousand studies with a thousand measures each fill less.
MAX_TABLE_MIB = 256
# Numbers in the table that tell of coordinates, the processing or the report, or only repeat others.
_NOT_MEASURES = re.compile(
    r"_ras_mm\.|_range_m[ml]\.|(^|\.)streamlines$|^margin_mm$|^(resections|asymmetry)\.|(^|\.)profile_spreads\."
    r"|^fmri\..*\.((censored_)?volumes|t1_agreement|threshold_z|outline_z|lgn_mni_x_mm)$"
)
_PROFILE_POINT = re.compile(r"(.*profiles\..+)\.(\d+)")


@dataclass(frozen=True, eq=False)
class Cohort:
    """A batch's studies. Both frames have a row for each study."""

    studies: pd.DataFrame  # status, finding_codes, findings and functional_findings
    values: pd.DataFrame  # a column for each measure and side; the side is BOTH where a measure has none
    covariates: Covariates

    @cached_property
    def people(self) -> pd.DataFrame:
        """The measures of each person."""
        return self.at_baseline(self.values).mean().round(DIGITS)

    def at_baseline(self, values: pd.DataFrame | pd.Series) -> pd.api.typing.DataFrameGroupBy:
        """Return the values grouped by person, without the studies that follow a person's first time point."""
        person, time = self.covariates.person, self.covariates.time
        if time is not None:
            values = values[~(time > time.groupby(person).transform("min"))]
        return values.groupby(person)

    def groups(self, with_all: bool = False) -> dict[str, pd.Index]:
        """Return the people of each group, in the order of the groups' names. `with_all` puts everybody first."""
        group = self.covariates.group
        members = {} if group is None else group.groupby(self.covariates.person).first().pipe(_by_value)
        everybody = "everybody" if ALL in members else ALL
        return {everybody: self.people.index, **members} if with_all else members

    def columns(self, profiles: bool = False) -> list[tuple[str, str]]:
        """Return the measure and side of each column: either the points of the profiles, or all the others."""
        return [column for column in self.values.columns if bool(profile_point(column[0])) == profiles]

    def sided_measures(self) -> list[str]:
        """Return the measures that have a left and a right value, other than the points of the profiles."""
        return [measure for measure, side in self.columns() if side == LEFT]


def profile_point(measure: str) -> tuple[str, int] | None:
    """Return the profile that a measure is a point of, and the point's number, or None."""
    match = _PROFILE_POINT.fullmatch(measure)
    return (match[1], int(match[2])) if match else None


def load_cohort(folder: Path, covariates: CovariatesFile | None = None, only_ok: bool = False) -> Cohort:
    """Return the cohort in a batch's output folder. With `only_ok`, studies marked `review` have no values.

    Raises `UsageError` if the folder has no readable table, or as `read_covariates` does.
    """
    if not (folder / TABLE).is_file():
        raise UsageError(f"{folder} holds no {TABLE}. Give the output folder of `consult-node batch`.")
    table = read_table(folder / TABLE, ("study", "side", "status"), MAX_TABLE_MIB)
    index = _studies_and_sides(table)
    text = {name: table.cells.get(name, "") for name in ("status", "finding_codes", "findings", "functional_findings")}
    studies = pd.DataFrame(text, index).groupby(level=0).first()
    values = pd.DataFrame(dict(_measures(table, index)), studies.index, dtype=float)
    known = read_covariates(covariates, list(studies.index))
    if only_ok:
        values.loc[marked := studies["status"] == Status.REVIEW] = float("nan")
        known.notes.append(f"Results marked review are left out, and count as failures: {marked.sum()}.")
    return Cohort(studies, values, known)


def _studies_and_sides(table: Table) -> pd.MultiIndex:
    index = pd.MultiIndex.from_arrays([list(map(unescape_formula, table.cells["study"])), table.text("side")])
    for row, ((study, side), repeated) in enumerate(zip(index, index.duplicated(), strict=True)):
        if repeated or side not in (LEFT, RIGHT):
            raise table.error(row, f"{study} must have one row for left and one for right.")
    return index


def _measures(table: Table, index: pd.MultiIndex) -> Iterator[tuple[tuple[str, str], pd.Series]]:
    for column in table.columns:
        if column in ("study", *LAST_COLUMNS) or _NOT_MEASURES.search(column) or not any(table.is_number(column)):
            continue
        sides = pd.Series(table.numbers(column, allow_missing=True), index).unstack().reindex(columns=[LEFT, RIGHT])
        if sides[LEFT].equals(sides[RIGHT]):  # the table has a measure without a side in both rows
            yield (column, BOTH), sides[LEFT]
        else:
            yield from (((column, side), sides[side]) for side in (LEFT, RIGHT))


def _by_value(values: pd.Series) -> dict[str, pd.Index]:
    return {name: values.index[values == name] for name in sorted(values.dropna().unique(), key=str.casefold)}
