"""Lists the tables, and writes them as CSV files and as one HTML report that loads nothing from outside."""

import base64
import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from consult_node.cohort.stats import comparisons, descriptions, plots
from consult_node.cohort.stats.cohort import Cohort
from consult_node.cohort.stats.inference import LEVEL
from consult_node.cohort.stats.over_time import change_over_time
from consult_node.cohort.summary.table import write_csv
from pipeline.findings import UsageError
from pipeline.runtime.atomic import write_atomically

REPORT = "report.html"
# The report shows the first rows of a table, folds away more, and leaves the rest to the CSV file.
ROWS_SHOWN, ROWS_FOLDED = 8, 500


@dataclass(frozen=True)
class Analysis:
    """One table: how it is made and plotted, and what the report says of it."""

    name: str  # of its CSV file
    title: str
    table: Callable[[Cohort], pd.DataFrame]
    about: str
    needs: str  # said where the table has no rows
    plot: Callable[[Cohort, pd.DataFrame], Figure | None] | None = None


# fmt: off
ANALYSES = (
    Analysis("counts", "People and studies", descriptions.counts, "The studies of each group, by status.", ""),
    Analysis(
        "failures", "Failures", descriptions.failures,
        "These are missing from the figures below. If they are not missing by chance, those figures are biased.",
        "There are none."),
    Analysis(
        "summary", "Distributions", descriptions.summary,
        "Failures are the studies without that value. The interval is that of the mean. Boxes show percentiles 5, 25, "
        "50, 75 and 95.",
        "No study has a measure.", plots.distributions),
    Analysis(
        "groups", "Between groups", comparisons.between_groups,
        "The second group minus the first. Welch's t serves where both look normal and are of similar size, and "
        "otherwise Mann-Whitney, with the median shift.",
        "This needs a covariate called group, with two or more values.", plots.group_differences),
    Analysis(
        "profiles", "Between groups, along the tract", partial(comparisons.between_groups, profiles=True),
        "The same tests at each point of the profiles. The plots show each group's mean and its standard error.",
        "This needs groups, and profiles in the table.", plots.profiles),
    Analysis(
        "balance", "Covariates by group", comparisons.group_balance,
        "A covariate in which the groups differ may explain their other differences. No test here adjusts for it.",
        "This needs groups, and a further covariate."),
    Analysis(
        "sides", "Left against right", comparisons.left_against_right,
        "Left minus right, as the median shift.", "This needs measures on both sides.", plots.sides),
    Analysis(
        "protocols", "Between protocols or visits", comparisons.between_protocols,
        "The second minus the first, as the median shift in the people who had both.",
        "This needs people with studies that differ in a covariate called protocol."),
    Analysis(
        "scan_rescan", "Scan and rescan", descriptions.scan_rescan,
        "A person's studies count as rescans unless the covariates give them different times or protocols.",
        "This needs people with two studies at one time and with one protocol."),
    Analysis(
        "white_matter", "Bundles against all white matter", comparisons.against_white_matter,
        "The bundle's diffusivity minus that of the same person's white matter.",
        "The table has no diffusivities of all white matter. Results of earlier releases lack them."),
    Analysis(
        "correlations", "Correlations with covariates", comparisons.clinical_correlations,
        "In everybody and in each group. A difference between groups, or one outlier, can make a correlation.",
        "This needs a numeric covariate.", plots.correlations),
    Analysis(
        "over_time", "Over time", change_over_time,
        "The slope is the change for each unit of time, with the person as a random intercept.",
        "This needs people with several studies, and a numeric covariate called months or time.", plots.courses),
    Analysis(
        "eeg", "Correlations with EEG alpha", comparisons.eeg_correlations,
        "By side, and as left less right. People without an alpha peak are left out.",
        "The table has no EEG measures.", plots.correlations),
)
# fmt: on


def write_statistics(cohort: Cohort, out: Path) -> dict[str, pd.DataFrame]:
    """Write each table that has rows, and the report, into `out`. Return every table by its name.

    Tables of an earlier run that no longer apply are removed. Raises `UsageError` if `out` cannot be written, or
    holds someone else's file with a table's name.
    """
    taken = [analysis.name for analysis in ANALYSES if (out / f"{analysis.name}.csv").exists()]
    if taken and not (out / REPORT).exists():
        raise UsageError(f"{out} holds a {taken[0]}.csv that is not from an earlier run. Choose another --out.")
    tables = {analysis.name: analysis.table(cohort) for analysis in ANALYSES}
    page = _page(cohort, tables)
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / REPORT).write_bytes(b"")  # so that no earlier report stands beside these tables
        for name, table in tables.items():
            (out / f"{name}.csv").unlink(missing_ok=True)
            if len(table):
                rows = ([_stored(cell) for cell in row] for row in table.astype(object).to_numpy())
                write_csv([list(table.columns), *rows], out / f"{name}.csv")
        write_atomically(out / REPORT, page.encode())
    except OSError as error:
        raise UsageError(f"The statistics cannot be written to {out}: {error.strerror}.") from error
    return tables


def _page(cohort: Cohort, tables: dict[str, pd.DataFrame]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["cell"] = _shown
    sections = [_section(analysis, cohort, tables[analysis.name]) for analysis in ANALYSES]
    return environment.get_template(REPORT).render(sections=sections, known=cohort.covariates, level=LEVEL)


def _section(analysis: Analysis, cohort: Cohort, table: pd.DataFrame) -> dict[str, object]:
    picture, shown = None, len(table)
    if len(table) and analysis.plot:
        # A group's name is text, whatever dollar signs it has.
        with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
            if figure := analysis.plot(cohort, table):
                figure.savefig(png := io.BytesIO(), format="png", dpi=120)
                picture = base64.b64encode(png.getvalue()).decode()
    if "p" in table:
        table, shown = table.sort_values("p", kind="stable"), max(ROWS_SHOWN, table["significant"].sum())
    elif "measure" in table:
        headline = table["measure"].isin(plots.HEADLINE_MEASURES)
        table, shown = pd.concat([table[headline], table[~headline]]), headline.sum() or ROWS_SHOWN
    rows = table.drop(columns=["significant", "p_t", "p_mann_whitney"], errors="ignore").to_dict("records")
    return {
        "analysis": analysis,
        "picture": picture,
        "shown": rows[:shown],
        "folded": rows[shown : shown + ROWS_FOLDED],
        "rows": len(rows),
        "tests": int(table["p"].count()) if "p" in table else None,
        "significant": int(table["significant"].sum()) if "p" in table else 0,
    }


def _stored(cell: object) -> object:
    if isinstance(cell, float) and math.isfinite(cell):
        return int(cell) if cell.is_integer() else float(f"{cell:.8g}")
    return None if pd.isna(cell) else cell


def _shown(cell: object) -> str:
    if isinstance(cell, float) and math.isfinite(cell):
        return f"{cell:.0f}" if abs(cell) >= 1000 else f"{cell:.3g}" if abs(cell) < 10 else f"{cell:.4g}"
    return "" if pd.isna(cell) else str(cell)
