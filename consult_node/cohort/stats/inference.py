"""The statistical tests. Each gives a row with its counts, estimate, interval, effect size and two-sided p-value."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from consult_node.cohort.stats.cohort import DIGITS

LEVEL = 0.05
Z = stats.norm.isf(LEVEL / 2)
MIN_PEOPLE = 3
TOO_FEW, CONSTANT = "none: too few people", "none: no variation"
# Skew moves the far tail of Welch's t unless the groups are about the same size, and that tail decides after Holm.
MAX_SIZE_RATIO = 1.5
# The chi-square approximation needs this expected count in each cell (Cochran's rule).
MIN_EXPECTED = 5
PERMUTATIONS = 9999
_LAST_COLUMNS = ("ci_low", "ci_high", "effect", "effect_size", "p_t", "p_mann_whitney")

Row = dict[str, Any]


def with_holm(rows: list[Row]) -> pd.DataFrame:
    """Return the rows as a table, with their p-values corrected as one family by Holm's method."""
    table = pd.DataFrame(rows)
    for column in _LAST_COLUMNS:  # rows of different tests have different keys, which pandas orders as it meets them
        if column in table:
            table[column] = table.pop(column)
    table["p"] = table.pop("p") if "p" in table else math.nan
    table["p_holm"], tested = math.nan, table["p"].notna()
    if tested.any():
        table.loc[tested, "p_holm"] = multipletests(table.loc[tested, "p"], method="holm")[1]
    table["significant"] = table["p_holm"] < LEVEL
    return table


def two_groups(first: pd.Series, second: pd.Series) -> Row:
    """Compare independent samples, as the second minus the first, by Welch's t or else by Mann-Whitney."""
    a, b = (values.dropna().to_numpy().round(DIGITS) for values in (first, second))
    counts = {"n_first": len(a), "n_second": len(b)}
    if min(len(a), len(b)) < MIN_PEOPLE:
        return counts | {"test": TOO_FEW}
    if np.ptp(np.r_[a, b]) == 0:
        return counts | {"test": CONSTANT}
    ranks, vary = stats.mannwhitneyu(b, a), bool(np.ptp(a) and np.ptp(b))
    t = stats.ttest_ind(b, a, equal_var=False) if vary else None
    both = {"p_t": t.pvalue if t else math.nan, "p_mann_whitney": ranks.pvalue}
    similar = max(len(a), len(b)) <= MAX_SIZE_RATIO * min(len(a), len(b))
    if t and similar and all(stats.shapiro(sample).pvalue > LEVEL for sample in (a, b)):
        freedom, shift = len(a) + len(b) - 2, b.mean() - a.mean()
        pooled = math.sqrt((len(a) * a.var() + len(b) * b.var()) / freedom)
        g = shift / pooled * (1 - 3 / (4 * freedom - 1))
        return counts | _row("Welch's t", (shift, *t.confidence_interval(1 - LEVEL)), "Hedges' g", g, t.pvalue) | both
    pairs = len(a) * len(b)
    shifts = _median_and_interval(np.subtract.outer(b, a).ravel(), pairs * (len(a) + len(b) + 1) / 12)
    return (
        counts | _row("Mann-Whitney", shifts, "rank-biserial r", 2 * ranks.statistic / pairs - 1, ranks.pvalue) | both
    )


def paired(first: pd.Series, second: pd.Series) -> Row:
    """Compare each person's two values, as the second minus the first, by Wilcoxon's signed ranks."""
    differences = (second - first).dropna().to_numpy().round(DIGITS)
    n, moved = len(differences), differences[differences != 0]
    if n < MIN_PEOPLE or not len(moved):
        return {"n": n, "test": TOO_FEW if n < MIN_PEOPLE else CONSTANT}
    ranks = stats.rankdata(np.abs(moved))
    # With ties, SciPy's default tries every permutation, which is slow. Its exact table then errs towards a larger p.
    p = stats.wilcoxon(moved, method="exact" if len(moved) <= 50 else "approx").pvalue
    averages = np.add.outer(differences, differences)[np.triu_indices(n)] / 2
    shift = _median_and_interval(averages, n * (n + 1) * (2 * n + 1) / 24)
    return {"n": n} | _row("Wilcoxon", shift, "rank-biserial r", ranks @ np.sign(moved) / ranks.sum(), p)


def correlation(first: pd.Series, second: pd.Series) -> Row:
    """Return Pearson's r of two values of each person. Both series must have the same index."""
    x, y = first.to_numpy(), second.to_numpy()
    known = ~np.isnan(x + y)
    x, y = x[known].round(DIGITS), y[known].round(DIGITS)
    if len(x) <= MIN_PEOPLE or not (np.ptp(x) and np.ptp(y)):
        return {"n": len(x), "test": TOO_FEW if len(x) <= MIN_PEOPLE else CONSTANT}
    result = stats.pearsonr(x, y)
    low, high = result.confidence_interval(1 - LEVEL)
    return {"n": len(x), "test": "Pearson", "r": result.statistic, "ci_low": low, "ci_high": high, "p": result.pvalue}


def contingency(counts: pd.DataFrame) -> Row:
    """Test a table of counts: by Fisher's test if it is two by two, and otherwise by chi-square."""
    table = counts.to_numpy()
    row: Row = {"n": int(table.sum())}
    if min(table.shape) < 2:
        return row | {"test": CONSTANT}
    cramer = stats.contingency.association(table)
    if table.shape == (2, 2):
        odds = stats.contingency.odds_ratio(table)
        estimate = (odds.statistic, *odds.confidence_interval(1 - LEVEL))
        return row | _row("Fisher", estimate, "Cramér's V", cramer, stats.fisher_exact(table).pvalue, "odds_ratio")
    result = stats.chi2_contingency(table)
    name, p, expected = "chi-square", result.pvalue, result.expected_freq
    if expected.min() < MIN_EXPECTED:
        shuffled = stats.random_table(table.sum(axis=1), table.sum(axis=0), seed=0).rvs(PERMUTATIONS)
        as_far = ((shuffled - expected) ** 2 / expected).sum(axis=(1, 2)) >= result.statistic * (1 - 1e-9)
        name, p = "chi-square, by permutation", (as_far.sum() + 1) / (PERMUTATIONS + 1)
    return row | {"test": name, "effect": "Cramér's V", "effect_size": cramer, "p": p}


def _row(test: str, estimate: tuple[float, ...], effect: str, size: float, p: float, name: str = "difference") -> Row:
    interval = dict(zip((name, "ci_low", "ci_high"), estimate, strict=True))
    return {"test": test, **interval, "effect": effect, "effect_size": size, "p": p}


def _median_and_interval(shifts: np.ndarray, variance: float) -> tuple[float, float, float]:
    """Return Hodges and Lehmann's estimate and its interval, given the variance of the test's rank statistic.

    The interval is NaN where the sample is too small to give one.
    """
    ordered, outside = np.sort(shifts), math.floor(len(shifts) / 2 - Z * math.sqrt(variance) + 0.5)
    low, high = (ordered[outside - 1], ordered[-outside]) if outside >= 1 else (math.nan, math.nan)
    return float(np.median(ordered)), low, high
