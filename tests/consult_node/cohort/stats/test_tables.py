"""Each table finds what was planted in a simulated cohort, and no more than chance allows where nothing was."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from consult_node.cohort.stats import comparisons, descriptions, inference, plots
from consult_node.cohort.stats.cohort import load_cohort
from consult_node.cohort.stats.over_time import change_over_time
from tests.consult_node.cohort.stats.simulated import load, people, write_cohort

GROUPS = ["control"] * 20 + ["patient"] * 20


def only_significant(table):
    (row,) = table[table["significant"]].to_dict("records")
    return row


def test_a_planted_group_difference_is_found_with_its_size(tmp_path):
    values = people(40)
    values["fa"][20:, 0] -= 0.03
    names = write_cohort(tmp_path, values)
    row = only_significant(comparisons.between_groups(load(tmp_path, {"study": names, "group": GROUPS})))
    assert (row["measure"], row["side"], row["second"], row["n_first"]) == ("fa", "left", "patient", 20)
    assert row["ci_low"] < -0.03 < row["ci_high"] < 0 and row["effect_size"] < 0 and row["p_holm"] > row["p"]


@pytest.mark.parametrize("shuffles", [25, pytest.param(400, marks=pytest.mark.validate)])
@pytest.mark.parametrize("patients", [20, 8])
def test_shuffled_groups_differ_no_more_often_than_the_level_allows(tmp_path, patients, shuffles):
    names, rng = write_cohort(tmp_path, people(40)), np.random.default_rng(0)
    cohort, found = load(tmp_path, {"study": names, "group": np.arange(40) < patients}), 0
    for _ in range(shuffles):
        cohort.covariates.group[:] = rng.permutation(cohort.covariates.group)
        found += comparisons.between_groups(cohort)["significant"].any()
    assert found <= stats.binom.isf(0.01, shuffles, inference.LEVEL)


def test_the_summary_counts_failures_and_has_the_percentiles(tmp_path):
    values = people(40)
    values["ml_tp_mm"][2, 1] = np.nan
    names = write_cohort(tmp_path, values, statuses={0: "refused", 1: "failed", 3: "review"})
    cohort = load(tmp_path, {"study": names, "group": GROUPS})
    row = descriptions.summary(cohort).set_index(["measure", "side", "group"]).loc["ml_tp_mm", "right", "control"]
    assert (row["studies"], row["failures"], row["people"]) == (20, 3, 17)
    expected = np.percentile(values["ml_tp_mm"][3:20, 1], [0, 5, 25, 50, 75, 95, 100])
    assert list(row["min":"max"]) == pytest.approx(expected, abs=1e-3)
    assert list(descriptions.failures(cohort)["lacks"]) == ["a usable result"] * 2 + ["a tract on the right"]
    assert list(descriptions.counts(cohort).iloc[1]) == ["control", 20, 20, 17, 1, 1, 1, 0]
    assert load_cohort(tmp_path, only_ok=True).people["fa", "left"].count() == 37


def test_rescans_give_their_error_and_count_as_one_person(tmp_path):
    values = {name: np.repeat(value, 3, axis=0) for name, value in people(12).items()}
    values["ml_tp_mm"][1::3] += 0.5
    values["volume_ml"][2::3, 1] += 2
    values["fa"][:, 0] += 0.05
    names = write_cohort(tmp_path, values)
    cohort = load(tmp_path, {"study": names, "person": np.arange(36) // 3, "protocol": list("aab") * 12})
    errors = descriptions.scan_rescan(cohort).set_index(["measure", "side"])["median_absolute_error"]
    assert (errors["ml_tp_mm", "left"], errors["volume_ml", "right"]) == pytest.approx((0.5, 0))
    row = comparisons.between_protocols(cohort).set_index(["measure", "side"]).loc["volume_ml", "right"]
    assert (row["n"], row["difference"], row["p"], row["significant"]) == (12, 2, 2 / 2**12, True)
    row = only_significant(comparisons.left_against_right(cohort))
    assert (row["measure"], row["n"]) == ("fa", 12) and row["ci_low"] < 0.05 < row["ci_high"]


def test_correlations_with_a_covariate_and_with_alpha(tmp_path):
    values = people(40)
    values["eeg.alpha_mean_closed_uv2_hz"] = 100 + np.diff(values["fa"]) * [500, 0] + values["fa"][::-1] * 50
    values["eeg.alpha_mean_closed_uv2_hz"][0] = np.nan
    names, score = write_cohort(tmp_path, values), values["ml_tp_mm"][:, 0].round(3)
    cohort = load(tmp_path, {"study": names, "score": score})
    row = comparisons.clinical_correlations(cohort).set_index(["measure", "side"]).loc["ml_tp_mm", "right"]
    assert row["r"] == pytest.approx(np.corrcoef(values["ml_tp_mm"].T)[0, 1], abs=1e-3) and row["significant"]
    row = (table := comparisons.eeg_correlations(cohort)).sort_values("p").iloc[0]
    assert plots.correlations(cohort, table).axes[0].get_title().startswith("fa, left less right")
    assert (row["measure"], row["side"], row["n"]) == ("fa", "left less right", 39) and row["r"] < -0.9


def test_a_bundle_is_compared_with_the_same_persons_white_matter(tmp_path):
    white = np.repeat(np.linspace(1.4, 1.6, 8)[:, None], 2, axis=1)
    values = {
        "whole_brain.white_linear_ad_um2_ms": white,
        "bundles.meyer.linear_ad_um2_ms": white + np.array([0.07, 0]),
    }
    write_cohort(tmp_path, values)
    row = only_significant(comparisons.against_white_matter(load_cohort(tmp_path)))
    assert (row["side"], row["difference"], row["white_matter_mean"]) == ("left", 0.07, pytest.approx(1.5))


def test_the_mixed_model_finds_the_patients_decline(tmp_path):
    months, is_patient = np.tile([0, 6, 12], 20), np.arange(60) >= 30
    fa = np.repeat(people(20)["fa"], 3, axis=0) + np.random.default_rng(1).normal(0, 0.004, (60, 2))
    fa[is_patient, 0] -= 0.001 * months[is_patient]
    names = write_cohort(tmp_path, {"fa": fa}, statuses={4: "refused"})
    given = {"study": names, "person": np.arange(60) // 3, "months": months, "group": np.where(is_patient, "p", "c")}
    table = change_over_time(load(tmp_path, given))
    found = table[table["significant"]]
    assert found[["side", "group", "people"]].to_numpy().tolist() == [["left", "p", 10], ["left", "p less c", 20]]
    assert (found["ci_low"] < -0.001).all() and (found["ci_high"] > -0.001).all()


def test_categories_get_fisher_or_chi_square(tmp_path):
    names = write_cohort(tmp_path, people(8))
    given = {"study": names, "group": list("aaaabbbb"), "sex": list("01110001"), "site": list("xxyyzzzz")}
    sex, site = comparisons.group_balance(load(tmp_path, given)).to_dict("records")
    assert (sex["test"], sex["p"]) == ("Fisher", pytest.approx(34 / 70))  # Fisher's tea tasting
    assert site["test"] == "chi-square, by permutation" and site["p"] == pytest.approx(2 / 70, abs=0.01)


def test_rank_intervals_agree_with_the_tables_of_critical_values():
    a, b = (pd.Series(np.random.default_rng(seed).lognormal(0, 2, 10)) for seed in (0, 1))
    row, shifts = inference.two_groups(a, b), np.sort(np.subtract.outer(b.to_numpy(), a.to_numpy()).ravel())
    assert (row["ci_low"], row["ci_high"]) == pytest.approx((shifts[23], shifts[-24]))  # Mann-Whitney's U = 23
    averages = sorted((x + y) / 2 for i, x in enumerate(b - a) for y in (b - a)[i:])
    assert inference.paired(a, b)["ci_low"] == pytest.approx(averages[7])  # T = 8, and the approximation is one wider
    assert inference.two_groups(a[:2], b)["test"] == inference.TOO_FEW
