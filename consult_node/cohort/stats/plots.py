"""The report's plots. Each function returns None where its table gives it nothing to show."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from consult_node.cohort.stats.cohort import LEFT, RIGHT, Cohort, profile_point
from consult_node.cohort.stats.comparisons import on_side
from consult_node.cohort.stats.over_time import visits
from consult_node.cohort.summary.distances import MIN_STUDIES_FOR_BOX, PERCENTILES

HEADLINE_MEASURES = ("nml_tp_mm", "ml_tp_mm", "volume_ml", "ml_op_mm", "ml_th_mm", "fa")
PANELS_IN_A_ROW = 3
# Okabe and Ito's colours, which colour-blind readers can tell apart. Each has a marker too.
COLOURS, MARKERS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"), "os^Dv"
_BOX: dict[str, Any] = {
    "whis": (PERCENTILES[0], PERCENTILES[-1]),
    "showfliers": False,
    "manage_ticks": False,
    "medianprops": {"color": "black"},
}


def distributions(cohort: Cohort, table: pd.DataFrame) -> Figure | None:
    """Plot each person's headline measures by group and side."""
    return _by_group(cohort, [measure for measure in HEADLINE_MEASURES if measure in cohort.values])


def group_differences(cohort: Cohort, table: pd.DataFrame) -> Figure | None:
    """Plot the measures in which the groups differ most."""
    return _by_group(cohort, list(_strongest(table, ["measure"])["measure"]))


def sides(cohort: Cohort, table: pd.DataFrame) -> Figure | None:
    """Plot left against right for the measures in which they differ most."""
    figure, panels = _panels(list(_strongest(table, ["measure"])["measure"]))
    for axes, measure in panels:
        _scatter(axes, cohort, cohort.people[measure, RIGHT], cohort.people[measure, LEFT])
        ends = cohort.people[measure].min(axis=None), cohort.people[measure].max(axis=None)
        axes.plot(ends, ends, color="0.5", lw=0.8, label="equal")
        axes.set(title=measure, xlabel=RIGHT, ylabel=LEFT)
    return _with_legend(figure)


def correlations(cohort: Cohort, table: pd.DataFrame) -> Figure | None:
    """Plot the strongest correlations with a covariate or an EEG measure."""
    figure, panels = _panels(_strongest(table, ["measure", "covariate"]).to_dict("records"))
    for axes, row in panels:
        name, side = row["covariate"], row["side"]
        x = (
            cohort.at_baseline(cohort.covariates.numbers[name]).mean()
            if "group" in row
            else on_side(cohort, name, side)
        )
        _scatter(axes, cohort, x, on_side(cohort, row["measure"], side))
        within = f"{row['group']}: " if "group" in row else ""
        axes.set(title=f"{row['measure']}, {side}\n{within}r = {row['r']:.2f}", xlabel=name)
    return _with_legend(figure)


def profiles(cohort: Cohort, table: pd.DataFrame) -> Figure | None:
    """Plot the profiles in which the groups differ most: each group's mean, with a band of one standard error."""
    points = table["measure"].map(profile_point)
    table = table.assign(profile=points.str[0], point=points.str[1])
    figure, panels = _panels(_strongest(table, ["profile", "side"]).to_dict("records"))
    for axes, row in panels:
        along = table[(table["profile"] == row["profile"]) & (table["side"] == row["side"])].sort_values("point")
        differ, along = along["point"][along["significant"]], along.drop_duplicates("point")
        for group, people, colour, marker in _styled_groups(cohort):
            values = cohort.people.loc[people, [(measure, row["side"]) for measure in along["measure"]]]
            mean, error = values.mean().to_numpy(), values.sem().to_numpy()
            axes.plot(along["point"], mean, color=colour, marker=marker, ms=3, label=group)
            axes.fill_between(along["point"], mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        axes.plot(differ, [0.03] * len(differ), "k*", transform=axes.get_xaxis_transform(), label="significant")
        axes.set(title=f"{row['profile']}, {row['side']}", xlabel="point along the tract")
        axes.locator_params(axis="x", integer=True)
    return _with_legend(figure)


def courses(cohort: Cohort, table: pd.DataFrame) -> Figure | None:
    """Plot each person's course in the measures that change most."""
    figure, panels = _panels(_strongest(table, ["measure", "side"]).to_dict("records"))
    for axes, row in panels:
        seen = visits(cohort, row["measure"], row["side"])
        for group, people, colour, marker in _styled_groups(cohort):
            for _, own in seen[seen["person"].isin(people)].groupby("person"):
                axes.plot(own["time"], own["value"], color=colour, marker=marker, ms=3, lw=0.7, alpha=0.7, label=group)
        axes.set(title=f"{row['measure']}, {row['side']}", xlabel=getattr(cohort.covariates.time, "name", ""))
    return _with_legend(figure)


def _strongest(table: pd.DataFrame, distinct: list[str]) -> pd.DataFrame:
    return table.dropna(subset="p").sort_values("p", kind="stable").drop_duplicates(distinct).head(PANELS_IN_A_ROW)


def _panels(subjects: Sequence) -> tuple[Figure | None, list[tuple[Axes, Any]]]:
    if not subjects:
        return None, []
    rows = -(-len(subjects) // PANELS_IN_A_ROW)
    figure = Figure(figsize=(11, 0.4 + 3.1 * rows), layout="constrained")
    return figure, [(figure.add_subplot(rows, PANELS_IN_A_ROW, n), subject) for n, subject in enumerate(subjects, 1)]


def _styled_groups(cohort: Cohort) -> Iterator[tuple[str, pd.Index, str, str]]:
    for number, (group, people) in enumerate((cohort.groups() or cohort.groups(with_all=True)).items()):
        yield group, people, COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]


def _by_group(cohort: Cohort, measures: Sequence[str]) -> Figure | None:
    figure, panels = _panels(measures)
    groups, rng = list(_styled_groups(cohort)), np.random.default_rng(0)
    width = 0.8 / len(groups)
    for axes, measure in panels:
        by_side = cohort.people[measure]
        for place, side in enumerate(by_side):
            for number, (group, people, colour, marker) in enumerate(groups):
                values, x = by_side.loc[people, side].dropna(), place - 0.4 + (number + 0.5) * width
                jitter = rng.uniform(-0.25, 0.25, len(values)) * width
                axes.scatter(x + jitter, values, 12, colour, marker=marker, alpha=0.6, lw=0, label=group)
                if len(values) >= MIN_STUDIES_FOR_BOX:
                    axes.boxplot(values, positions=[x], widths=0.75 * width, **_BOX)
        axes.set_xticks(range(len(by_side.columns)), list(by_side))
        axes.set(title=measure, xlim=(-0.5, len(by_side.columns) - 0.5))
    return _with_legend(figure)


def _scatter(axes: Axes, cohort: Cohort, x: pd.Series, y: pd.Series) -> None:
    rest = cohort.people.index
    for group, people, colour, marker in _styled_groups(cohort):
        axes.scatter(x[people], y[people], 16, colour, marker=marker, alpha=0.7, lw=0, label=group)
        rest = rest.difference(people)
    if len(rest):
        axes.scatter(x[rest], y[rest], 16, "0.5", marker="x", label="no group")


def _with_legend(figure: Figure | None) -> Figure | None:
    if figure:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        keys = dict(zip(labels, handles, strict=True))
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=6, frameon=False)
    return figure
