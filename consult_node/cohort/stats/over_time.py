"""A mixed model of each measure over time, with a line for each group and a random intercept for each person."""

import warnings
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

from consult_node.cohort.stats.cohort import ALL, DIGITS, Cohort
from consult_node.cohort.stats.inference import CONSTANT, LEVEL, MIN_PEOPLE, TOO_FEW, Row, with_holm

NO_FIT = "none: the model did not converge"


def change_over_time(cohort: Cohort) -> pd.DataFrame:
    """Test each group's slope, and the difference between each two groups' slopes."""
    if cohort.covariates.time is None:
        return with_holm([])
    return with_holm(
        [
            {"measure": measure, "side": side} | row
            for measure, side in cohort.columns()
            for row in _slopes(visits(cohort, measure, side))
        ]
    )


def visits(cohort: Cohort, measure: str, side: str) -> pd.DataFrame:
    """Return the group, person, time and value of each visit. The studies of one visit are averaged."""
    known = cohort.covariates
    keys = {"group": ALL if known.group is None else known.group, "person": known.person, "time": known.time}
    frame = pd.DataFrame(keys | {"value": cohort.values[measure, side]}).dropna()
    return frame.groupby(list(keys), as_index=False).mean().round(DIGITS)


def _slopes(visits: pd.DataFrame) -> Iterator[Row]:
    followed = visits[visits.duplicated("person")].groupby("group")["person"].nunique()
    groups = sorted(followed.index[followed >= MIN_PEOPLE], key=str.casefold)
    visits = visits[visits["group"].isin(groups)]
    if not groups or visits.groupby("person")["value"].nunique().max() == 1:
        yield {"test": CONSTANT if groups else TOO_FEW}
        return
    # Scaled values keep the optimiser steady, whatever the units.
    value, time = visits["value"], visits["time"]
    member = np.column_stack([visits["group"] == group for group in groups]).astype(float)
    design = np.hstack([member, member * stats.zscore(time.to_numpy())[:, None]])
    fit = _fit(stats.zscore(value.to_numpy()), design, visits["person"].to_numpy())
    if fit is None:
        yield {"test": NO_FIT}
        return
    # A normal distribution would flatter a small cohort. These are the degrees of freedom within people.
    freedom, unit = len(visits) - visits["person"].nunique() - len(groups), value.std(ddof=0) / time.std(ddof=0)
    slope_of = dict(zip(groups, np.eye(2 * len(groups))[len(groups) :], strict=True))
    contrasts = [(group, [group], slope_of[group]) for group in groups]
    contrasts += [(f"{b} less {a}", [a, b], slope_of[b] - slope_of[a]) for a, b in combinations(groups, 2)]
    for name, compared, contrast in contrasts:
        slope, error = unit * contrast @ fit[0], unit * np.sqrt(contrast @ fit[1] @ contrast)
        half, used = stats.t.isf(LEVEL / 2, freedom) * error, visits[visits["group"].isin(compared)]
        yield {
            "group": name,
            "people": used["person"].nunique(),
            "visits": len(used),
            "test": "mixed model",
            "slope": slope,
            "ci_low": slope - half,
            "ci_high": slope + half,
            "effect": "SDs over the follow-up",
            "effect_size": slope * np.ptp(time) / value.std(),
            "p": 2 * stats.t.sf(abs(slope / error), freedom),
        }


def _fit(values: np.ndarray, design: np.ndarray, people: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the fixed effects and their covariance, or None if the model cannot be fitted."""
    # It warns where people differ by little, which is a valid fit. Convergence is checked below.
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = MixedLM(values, design, people).fit(method=["bfgs", "powell"])
        except (np.linalg.LinAlgError, ValueError):
            return None
    covariance = fit.cov_params()[: design.shape[1], : design.shape[1]]
    usable = fit.converged and np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance).min() > 0
    return (fit.fe_params, covariance) if usable else None
