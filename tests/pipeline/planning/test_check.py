"""A plan's figures against brute force, and what is never called clear."""

import numpy as np
import pytest

from pipeline.findings import Refusal, Status, UsageError, review
from pipeline.image import Image, Space
from pipeline.planning import check_resection, check_trajectory
from pipeline.side import Side
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import scanned
from tests.support.plans import ball, brute_force, from_ball, store

RESULT = small_result(scanned("tilted"))
LEFT = RESULT.radiations[Side.LEFT]
HALF_DIAGONAL_MM = np.linalg.norm(RESULT.t1.grid.spacing_mm) / 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return store(RESULT, tmp_path_factory.mktemp("result"))


def assert_agrees(check, distance_from_plan):
    for side, radiation in RESULT.radiations.items():
        found, (true_mm, true_ml) = check.sides[side], brute_force(radiation.tract.mask, distance_from_plan)
        assert found.overlap_ml == pytest.approx(true_ml, rel=0.1, abs=0.01)
        if found.enters_tract:
            assert found.distance_mm == 0 and true_mm <= HALF_DIAGONAL_MM + 0.5
        else:
            assert found.distance_mm == pytest.approx(true_mm, abs=1)
            between = np.subtract(found.nearest_plan_ras_mm, found.nearest_tract_ras_mm)
            assert np.linalg.norm(between) == pytest.approx(found.distance_mm, abs=0.3)
        margin_mm, margin_ml = brute_force(radiation.margin, distance_from_plan)
        assert (
            found.enters_margin if margin_ml > 0.01 else margin_mm < HALF_DIAGONAL_MM + 0.5 or not found.enters_margin
        )


@pytest.mark.parametrize("seed", range(8))
def test_a_cavity_on_another_grid_agrees_with_brute_force(folder, seed):
    random = np.random.default_rng(seed)
    centre, radius_mm = LEFT.tip * ((-1) ** seed, 1, 1) + random.normal((0, 4, 0), 7), random.uniform(6, 14)
    cavity = ball(centre, radius_mm, random.uniform(0.5, 1.3, 3), random.uniform(-90, 90, 3))
    assert_agrees(check_resection(folder, cavity), from_ball(centre, radius_mm))


@pytest.mark.parametrize("seed", range(6))
def test_a_path_agrees_with_brute_force(folder, seed):
    random = np.random.default_rng(seed)
    entry, target, radius_mm = random.normal((-70, 0, 0), 15), random.normal(LEFT.tip, 6), (0, 2.5, 6)[seed % 3]
    line = np.linspace(entry, target, 300)

    def from_path(points):
        return np.linalg.norm(points[:, None] - line, axis=-1).min(axis=1) - radius_mm

    assert_agrees(check_trajectory(folder, entry, target, radius_mm), from_path)


def test_a_path_without_width_and_a_speck_both_enter_the_tract(folder):
    inside = LEFT.tract.mask.occupied_points()[40] + 0.7
    path = check_trajectory(folder, inside - (60, 0, 0), inside)
    for check in (path, check_resection(folder, ball(inside, 0.3, (0.2, 0.2, 0.2)))):
        left = check.as_json()["optic_radiation"]["left"]
        assert (left["distance_mm"], left["enters_tract"], left["enters_margin"]) == (0, True, True)
        assert not check.sides[Side.RIGHT].enters_margin


def test_a_cavity_that_only_borders_the_margin_does_not_enter_it(folder):
    around = LEFT.margin.with_data(~LEFT.margin.data & (RESULT.t1.data > 0))
    assert not check_resection(folder, around).sides[Side.LEFT].enters_margin
    assert check_resection(folder, LEFT.tract.mask).sides[Side.LEFT].overlap_ml == pytest.approx(
        LEFT.tract.volume_ml, abs=0.01
    )


def test_a_side_that_was_not_found_is_unknown_and_the_results_doubts_are_repeated(tmp_path):
    store(small_result(findings=[review("doubt", "The loop is thin.")], sides=[Side.RIGHT]), tmp_path)
    check = check_trajectory(tmp_path, (-60, 0, 0), LEFT.tip)
    assert check.as_json()["optic_radiation"]["left"] is None
    assert check.verdict(Side.LEFT).startswith("UNKNOWN") and check.status is Status.REVIEW
    assert [finding.code for finding in check.findings] == ["side_unknown", "lgn_unknown", "doubt"]


@pytest.mark.parametrize(
    ("code", "cavity"),
    [
        ("outside_head", ball((150, 0, 0), 8)),
        ("empty_plan", Image(np.zeros((4, 4, 4)), np.eye(4))),
        ("not_a_mask", RESULT.t1),
        ("other_frame_of_reference", Image(np.ones((4, 4, 4)), np.eye(4), Space.MNI)),
    ],
)
def test_a_cavity_is_refused_with_its_cause(folder, code, cavity):
    with pytest.raises(Refusal) as refusal:
        check_resection(folder, cavity)
    assert refusal.value.findings[0].code == code


def test_a_path_is_refused_outside_the_head_and_with_figures_that_are_none(folder):
    for entry, target in (((0, 0, 0), (90, 120, 80)), ((1e9, 0, 0), (0, 0, 0))):
        with pytest.raises(Refusal, match="outside the head"):
            check_trajectory(folder, entry, target)
    for target, radius_mm in (((np.nan, 0, 0), 0), ((0, 0), 0), ((0, 0, 0), -1), ((0, 0, 0), np.nan)):
        with pytest.raises(UsageError):
            check_trajectory(folder, (0, 0, 0), target, radius_mm)
