import numpy as np
import pytest

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, grid_around
from pipeline.masks.density import smooth_support
from pipeline.optic_radiation.hemisphere import Tracing, Untracked
from pipeline.optic_radiation.inclusion import through_inclusion
from pipeline.side import Side

GRID = grid_around(np.array([[-10.0, -10, -10], [30, 50, 10]]), 1.0)
TRUNK, BRANCH = np.array([0.0, 35, 0]), np.array([20.0, 35, 0])


def ball(centre, radius_mm=5):
    return Image(np.linalg.norm(GRID.points() - centre, axis=-1) <= radius_mm, GRID.affine)


@pytest.fixture(scope="module")
def forked():
    shifts = np.random.default_rng(0).uniform(-2, 2, (200, 3))
    lines = Streamlines.of([np.linspace(0, end, 40) + shift for end in (TRUNK, BRANCH) for shift in shifts])
    return Tracing(lines, smooth_support(lines, GRID, 0.001), parts={"branch": np.arange(400) >= 200})


def test_a_branch_that_misses_the_roi_goes_and_the_trunk_keeps_its_outline(forked):
    kept = through_inclusion(forked, ball(TRUNK), Side.LEFT)
    assert len(kept.streamlines) == 200 and not kept.parts["branch"].any()
    assert forked.support.sample(BRANCH) >= 1 and kept.support.sample(BRANCH) == 0
    trunk = GRID.points()[..., 0] <= 1
    assert np.array_equal(kept.support.data[trunk], forked.support.data[trunk])
    assert "removed 200 of the 400 left" in kept.findings[0].message


def test_an_roi_that_all_pass_changes_nothing_and_one_that_none_pass_gives_no_tract(forked):
    assert through_inclusion(forked, ball((0, 0, 0)), Side.LEFT) is forked
    with pytest.raises(Untracked, match="only 0 streamlines"):
        through_inclusion(forked, ball((25, 0, 0)), Side.LEFT)
