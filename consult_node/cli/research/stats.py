"""The `consult-node stats` command."""

from pathlib import Path
from typing import Annotated

import typer

from consult_node.runtime.extras import require_extra
from pipeline.findings import UsageError


def stats(
    cohort_out: Annotated[Path, typer.Argument(help="The output folder of `batch`.")],
    covariates: Annotated[Path | None, typer.Option(help="A table with a row for each study or person.")] = None,
    group: Annotated[str | None, typer.Option(metavar="COLUMN", help="The groups. Default: group.")] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="Each study's time. Default: months.")] = None,
    only_ok: Annotated[bool, typer.Option("--only-ok", help="Leave out the results marked review.")] = False,
    out: Annotated[Path | None, typer.Option(help="The output folder. Default: COHORT_OUT/cohort-stats.")] = None,
) -> None:
    """Write a cohort's statistics, as CSV tables and one HTML report."""
    if (group or time) and not covariates:
        raise UsageError("--group and --time name columns of the file given with --covariates.")
    require_extra("stats")

    from consult_node.cohort.folder import STATISTICS
    from consult_node.cohort.stats.cohort import load_cohort
    from consult_node.cohort.stats.covariates import CovariatesFile
    from consult_node.cohort.stats.report import ANALYSES, REPORT, write_statistics

    out = out or cohort_out / STATISTICS
    if covariates and covariates.resolve() in [(out / f"{analysis.name}.csv").resolve() for analysis in ANALYSES]:
        raise UsageError(f"A table would replace {covariates}. Move that file, or choose another --out.")
    cohort = load_cohort(cohort_out, CovariatesFile(covariates, group, time) if covariates else None, only_ok)
    tables = write_statistics(cohort, out)
    print(f"Studies: {len(cohort.studies)}, people: {len(cohort.people)}, failures: {len(tables['failures'])}")
    if groups := cohort.groups():
        print("Groups:", ", ".join(f"{name} ({len(people)})" for name, people in groups.items()))
    for name, table in tables.items():
        if len(table) and "p" in table:
            print(f"  {name}: {table['significant'].sum()} of {table['p'].count()} tests significant after correction")
    for note in cohort.covariates.notes:
        print(f"  note: {note}")
    print(f"The report is {out / REPORT}")
