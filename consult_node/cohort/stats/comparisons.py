"""The tables of tests. Each counts a person once, and is one family for the correction of its p-values."""

import re
from collections.abc import Iterator
from itertools import combinations

import pandas as pd

from consult_node.cohort.stats.cohort import BOTH, LEFT, RIGHT, Cohort
from consult_node.cohort.stats.inference import Row, contingency, correlation, paired, two_groups, with_holm

LEFT_LESS_RIGHT = "left less right"
_BUNDLE_DIFFUSIVITY = re.compile(r"(?:bundles\.\w+\.)?(linear_[ar]d_um2_ms)")


def between_groups(cohort: Cohort, profiles: bool = False) -> pd.DataFrame:
    """Compare each pair of groups in each measure, or at each point of the profiles."""
    groups = {name: cohort.people.loc[people] for name, people in cohort.groups().items()}
    return with_holm(
        [
            {"measure": measure, "side": side, "first": first, "second": second}
            | two_groups(groups[first][measure, side], groups[second][measure, side])
            for measure, side in cohort.columns(profiles)
            for first, second in combinations(groups, 2)
        ]
    )


def left_against_right(cohort: Cohort) -> pd.DataFrame:
    """Compare the sides, as left minus right."""
    return with_holm(
        [
            {"measure": measure, "group": group} | paired(people[measure, RIGHT], people[measure, LEFT])
            for group, people in _everybody_and_groups(cohort)
            for measure in cohort.sided_measures()
        ]
    )


def between_protocols(cohort: Cohort) -> pd.DataFrame:
    """Compare each pair of protocols, or of named visits, in the people who had both."""
    rows = []
    for name, occasion in cohort.covariates.occasions.items():
        levels = sorted(occasion.dropna().unique(), key=str.casefold)
        means = {level: cohort.at_baseline(cohort.values.where(occasion == level, axis=0)).mean() for level in levels}
        rows += [
            {"measure": measure, "side": side, "covariate": name, "first": first, "second": second}
            | paired(means[first][measure, side], means[second][measure, side])
            for measure, side in cohort.columns()
            for first, second in combinations(levels, 2)
        ]
    return with_holm(rows)


def against_white_matter(cohort: Cohort) -> pd.DataFrame:
    """Compare the diffusivities of each bundle with the same person's in all white matter."""
    people, rows = cohort.people, []
    for measure, side in cohort.columns():
        match = _BUNDLE_DIFFUSIVITY.fullmatch(measure)
        if match and (reference := (f"whole_brain.white_{match[1]}", BOTH)) in people:
            bundle, white = people[measure, side], people[reference]
            both = bundle.notna() & white.notna()
            means = {"bundle_mean": bundle[both].mean(), "white_matter_mean": white[both].mean()}
            rows.append({"measure": measure, "side": side, **means} | paired(white, bundle))
    return with_holm(rows)


def group_balance(cohort: Cohort) -> pd.DataFrame:
    """Compare the groups in each covariate, such as age and sex."""
    known, groups, rows = cohort.covariates, cohort.groups(), list[Row]()
    if known.group is None or len(groups) < 2:
        return with_holm(rows)
    for name, values in known.categories.items():
        counts = pd.crosstab(cohort.at_baseline(known.group).first(), cohort.at_baseline(values).first())
        cells = (
            f"{group}: " + ", ".join(f"{n} {level}" for level, n in row.items()) for group, row in counts.iterrows()
        )
        rows.append({"covariate": name, "values": "; ".join(cells)} | contingency(counts))
    for name, values in known.numbers.items():
        means = cohort.at_baseline(values).mean()
        for first, second in combinations(groups, 2):
            a, b = means[groups[first]], means[groups[second]]
            if a.count() and b.count():
                said = f"{first}: mean {a.mean():.4g} of {a.count()}; {second}: mean {b.mean():.4g} of {b.count()}"
                test = {key: value for key, value in two_groups(a, b).items() if not key.startswith("n_")}
                rows.append({"covariate": name, "values": said, "n": a.count() + b.count()} | test)
    return with_holm(rows)


def clinical_correlations(cohort: Cohort) -> pd.DataFrame:
    """Correlate each measure with each numeric covariate."""
    rows = []
    for name, values in cohort.covariates.numbers.items():
        means, everybody = cohort.at_baseline(values).mean(), None
        for group, people in _everybody_and_groups(cohort):
            covariate = means[people.index]
            # A clinical score that only the patients have would give the same test twice.
            if covariate.count() not in (0, everybody):
                rows += [
                    {"measure": measure, "side": side, "covariate": name, "group": group}
                    | correlation(covariate, people[measure, side])
                    for measure, side in cohort.columns()
                ]
            everybody = everybody or covariate.count()
    return with_holm(rows)


def eeg_correlations(cohort: Cohort) -> pd.DataFrame:
    """Correlate each EEG measure with each structural measure, by side and as left less right."""
    measures = dict.fromkeys(measure for measure, _ in cohort.columns())
    eeg = [measure for measure in measures if measure.startswith("eeg.") and not measure.startswith(f"eeg.{BOTH}.")]
    structural = [measure for measure in measures if not measure.startswith(("eeg.", "fmri."))]
    return with_holm(
        [
            {"measure": measure, "side": side, "covariate": name} | correlation(alpha, structure)
            for name in eeg
            for measure in structural
            for side in (LEFT, RIGHT, LEFT_LESS_RIGHT)
            if (alpha := on_side(cohort, name, side)) is not None
            and (structure := on_side(cohort, measure, side)) is not None
        ]
    )


def on_side(cohort: Cohort, measure: str, side: str) -> pd.Series | None:
    """Return each person's value on a side, or left less right. A measure without a side has no such difference."""
    people = cohort.people
    if (measure, BOTH) in people:
        return None if side == LEFT_LESS_RIGHT else people[measure, BOTH]
    return people[measure, LEFT] - people[measure, RIGHT] if side == LEFT_LESS_RIGHT else people[measure, side]


def _everybody_and_groups(cohort: Cohort) -> Iterator[tuple[str, pd.DataFrame]]:
    for number, (group, people) in enumerate(cohort.groups(with_all=True).items()):
        if number == 0 or len(people) < len(cohort.people):
            yield group, cohort.people.loc[people]
