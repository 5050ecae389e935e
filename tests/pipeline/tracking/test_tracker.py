"""On a straight bundle along y, 40 mm long."""

import numpy as np
import pytest

from pipeline.diffusion.csd import Fods
from pipeline.diffusion.sphere import ORDER_OF_COEFFICIENT, harmonics
from pipeline.findings import UsageError
from pipeline.image import Grid
from pipeline.runtime.threads import use_threads
from pipeline.side import Side
from pipeline.tracking.field import DIRECTIONS, FibreField
from pipeline.tracking.recipe import Box, Recipe, Tube
from pipeline.tracking.rois import Rois
from pipeline.tracking.tracker import Tracker

GRID = Grid((21, 45, 21), np.eye(4))
BOXES = {
    "reach": {"x": (2, 18), "y": (2, 42), "z": (2, 18)},
    "seed": {"x": (9, 11), "y": (15, 16), "z": (9, 11)},
    "behind": {"y": (4, 5)},
    "near": {"y": (24, 25)},
    "far": {"y": (35, 42)},
    "narrow": {"x": (10, 10), "y": (35, 36), "z": (10, 10)},
    "wall": {"y": (30, 31)},
}


def gates(*names, **more):
    return [{"region": name, "within_mm": 40} | more for name in names]


def track(exclusion=None, starts=None, **route):
    regions = {name: {"boxes": [box]} for name, box in BOXES.items()}
    route = {"seed": "seed", "streamlines": 10_000, "attempts": 5000} | route
    recipe = Recipe.model_validate({"threshold": 0.01, "regions": regions, "routes": {"it": route}})
    masks = {name: Box(**box).holds(GRID.points()) for name, box in BOXES.items()}
    masks["exclusion"] = masks[exclusion] if exclusion else np.zeros(GRID.shape, dtype=bool)
    count = np.prod(GRID.shape)
    lobe = harmonics([[0, 1, 0]]) * np.exp(-0.02 * ORDER_OF_COEFFICIENT * (ORDER_OF_COEFFICIENT + 1))
    fods = Fods(np.tile(lobe.astype("f4"), (count, 1)), np.zeros(count), np.zeros(count))
    field = FibreField(GRID, np.ones(GRID.shape, dtype=bool), fods, None)
    return Tracker(recipe, Rois(Side.RIGHT, GRID, masks, GRID.points()), field).track("it", starts)


def test_streamlines_run_from_the_backward_inclusion_roi_to_the_last():
    lines = track(back_gates=gates("behind"), gates=gates("near", "far")).streamlines
    assert len(lines) > 1500
    assert all(line[0, 1] < 5.5 and 34.5 <= line[-1, 1] < 35.5 for line in lines)


def test_inclusion_rois_count_only_in_order():
    assert len(track(gates=gates("far", "near")).streamlines) == 0


def test_exclusion_rois_reject_a_streamline_only_where_they_apply():
    assert len(track(gates=gates("far"), exclusion="wall").streamlines) == 0
    assert len(track(gates=gates("far"), avoid=["wall"]).streamlines) == 0
    assert len(track(gates=gates("near", avoid=["wall"]) + gates("far")).streamlines) > 1500


def test_an_inclusion_roi_too_far_away_rejects_the_streamline():
    assert len(track(gates=gates("far", within_mm=15)).streamlines) == 0


def test_a_streamline_runs_on_inside_its_last_inclusion_roi():
    lines = track(gates=gates("far"), run_on_mm=20).streamlines
    assert 41 < np.median([line[-1, 1] for line in lines]) < 42.5


def test_back_tracking_rescues_rejected_streamlines():
    plain = track(gates=gates("near", "narrow"))
    retried = track(gates=gates("near") + gates("narrow", retries=5))
    assert len(retried.streamlines) > 2.5 * len(plain.streamlines) > 0


def test_a_second_pass_starts_the_way_that_succeeded():
    first = track(gates=gates("far"))
    assert np.all(DIRECTIONS[first.starts.directions, 1] > 0)
    assert len(track(gates=gates("far"), starts=first.starts).streamlines) > 1.8 * len(first.streamlines)


def test_the_thread_count_changes_nothing():
    found = []
    for threads in (1, 2, None):
        use_threads(threads)
        found.append(track(gates=gates("near", "far"), streamlines=2100).streamlines)
    assert len(found[0]) == 2100
    assert np.array_equal(found[0].points, found[1].points)
    assert np.array_equal(found[0].offsets, found[1].offsets)


def test_a_tube_has_its_volume():
    inside = Tube(points=[(10, 10, 10), (10, 30, 10)], radius=6).holds(GRID.points())
    assert inside.sum() == pytest.approx(np.pi * 36 * (20 + 8), rel=0.03)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("threshold = ", "TOML"),
        ("threshold = 0.1\nroutes = {}\nregions = {}", "no ROI is called reach"),
        ("threshold = 0.1\nroutes = {}\nregions.reach.boxes = [{x = [0, 9]}]", "within 150 mm"),
        ("threshold = 0.1\nroutes = {}\nregions.reach.bxes = []", "bxes"),
    ],
)
def test_a_wrong_recipe_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(UsageError, match=f"mine.toml.*{cause}"):
        Recipe.load(tmp_path / "mine.toml")
