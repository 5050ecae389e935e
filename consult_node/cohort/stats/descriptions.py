"""The tables that describe a cohort: its counts, failures, distributions and scan-rescan errors."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from consult_node.cohort.stats.cohort import LEFT, RIGHT, Cohort
from consult_node.cohort.stats.inference import LEVEL, Row
from consult_node.cohort.summary.outcome import Unfinished
from pipeline.findings import Status

PERCENTILES = {"min": 0, "p5": 5, "p25": 25, "median": 50, "p75": 75, "p95": 95, "max": 100}
STATUSES = tuple(status.value for status in (*Status, *Unfinished))


def counts(cohort: Cohort) -> pd.DataFrame:
    """Return each group's number of people and studies, and its studies by status."""
    rows = []
    for group, people in cohort.groups(with_all=True).items():
        statuses = cohort.studies["status"][cohort.covariates.person.isin(people)]
        by_status = {status: int((statuses == status).sum()) for status in STATUSES}
        rows.append({"group": group, "people": len(people), "studies": len(statuses), **by_status})
    return pd.DataFrame(rows)


def failures(cohort: Cohort) -> pd.DataFrame:
    """Return each study that has no result or no tract on a side, or whose BOLD or EEG gave none, with the cause."""
    rows, group = [], cohort.covariates.group
    tips = cohort.values[[column for column in cohort.columns() if column[0] == "ml_tp_mm"]]
    for name, study in cohort.studies.iterrows():
        who = {"study": name, "group": None if group is None else group[name], "status": study["status"]}
        lost = [side for (_, side), value in tips.loc[name].items() if math.isnan(value)]
        if study["status"] not in (Status.OK, Status.REVIEW) or cohort.values.loc[name].isna().all():
            rows.append(who | {"lacks": "a usable result", "findings": study["findings"]})
        elif lost:
            sides = "either side" if lost not in ([LEFT], [RIGHT]) else f"the {lost[0]}"
            rows.append(who | {"lacks": f"a tract on {sides}", "findings": study["findings"]})
        causes = [part for part in study["functional_findings"].split(" | ") if _is_failure(part)]
        if causes:
            rows.append(who | {"lacks": "BOLD or EEG measures", "findings": " | ".join(causes)})
    return pd.DataFrame(rows)


def summary(cohort: Cohort) -> pd.DataFrame:
    """Return the distribution of each measure over people, by group and side, with the studies that lack it."""
    rows = []
    groups = {
        group: (cohort.people.loc[people], cohort.values[cohort.covariates.person.isin(people)])
        for group, people in cohort.groups(with_all=True).items()
    }
    for measure, side in [*cohort.columns(), *cohort.columns(profiles=True)]:
        for group, (people, studies) in groups.items():
            lacking = {"studies": len(studies), "failures": int(studies[measure, side].isna().sum())}
            distribution = _distribution(people[measure, side].dropna().to_numpy())
            rows.append({"measure": measure, "side": side, "group": group, **lacking, **distribution})
    return pd.DataFrame(rows)


def scan_rescan(cohort: Cohort) -> pd.DataFrame:
    """Return the median absolute difference between a person's studies that share their time and protocol."""
    known = cohort.covariates
    keys = [known.person, *known.occasions.values(), *([] if known.time is None else [known.time])]
    pairs = [pair for _, studies in known.person.groupby(keys) for pair in combinations(studies.index, 2)]
    if not pairs:
        return pd.DataFrame()
    first, second = (list(studies) for studies in zip(*pairs, strict=True))
    errors = (cohort.values.loc[first] - cohort.values.loc[second].to_numpy()).abs()
    errors = errors.groupby(known.person[first].to_numpy()).mean()
    return pd.DataFrame(
        {"measure": measure, "side": side, "group": group, **_median_error(values.to_numpy())}
        for measure, side in cohort.columns()
        for group, people in cohort.groups(with_all=True).items()
        if len(values := errors[measure, side].reindex(people).dropna())
    )


def _is_failure(finding: str) -> bool:
    return finding.partition(": ")[0] in (Status.REFUSED, *Unfinished)


def _distribution(values: np.ndarray) -> Row:
    row: Row = {"people": len(values)}
    if len(values):
        row |= dict(zip(PERCENTILES, np.percentile(values, list(PERCENTILES.values())), strict=True))
        row["mean"] = values.mean()
    if len(values) > 1:
        half = stats.t.isf(LEVEL / 2, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
        row |= {"sd": values.std(ddof=1), "ci_low": values.mean() - half, "ci_high": values.mean() + half}
    return row


def _median_error(errors: np.ndarray) -> Row:
    """Return the median with its interval from the order of the values, which needs six or more."""
    ordered, outside = np.sort(errors), int(stats.binom.ppf(LEVEL / 2, len(errors), 0.5))
    low, high = (ordered[outside - 1], ordered[-outside]) if outside else (math.nan, math.nan)
    median = {"median_absolute_error": np.median(errors), "ci_low": low, "ci_high": high}
    return {"people": len(errors), **median, "max": ordered[-1]}
