import numpy as np
import pytest
from scipy import ndimage

from pipeline.diffusion.sphere import ORDER_OF_COEFFICIENT, harmonics
from pipeline.image import Grid, Image
from pipeline.optic_radiation.find import RECIPE
from pipeline.runtime.threads import use_threads
from pipeline.tracking.path_sum import sum_paths
from pipeline.tracking.recipe import Recipe

SEARCH = Recipe.load(RECIPE).searches["loop"]
GRID = Grid((28, 30, 9), np.eye(4))
CENTRE_X, CENTRE_Y, RADIUS = 14, 14, 8


def u_turn():
    """A bundle that runs anterior at x = 6, turns on a circle, and comes back at x = 22."""
    x, y, z = np.moveaxis(GRID.points() - (CENTRE_X, CENTRE_Y, 4), -1, 0)
    y = np.maximum(y, 0)
    inside = np.hypot(np.hypot(x, y) - RADIUS, z) <= 2.5
    data = np.zeros((*GRID.shape, 45), dtype=np.float32)
    blur = np.exp(-0.02 * ORDER_OF_COEFFICIENT * (ORDER_OF_COEFFICIENT + 1))
    data[inside] = harmonics(np.stack([y, -x, 0 * x], axis=-1)[inside]) * blur
    ends = inside & (np.arange(30) < 2)[:, None]
    return sum_paths(SEARCH, Image(data, GRID.affine), inside, ends & (x < 0), ends & (x > 0)), inside


def test_paths_turn_where_the_fibres_do_and_stay_in_the_bundle():
    paths, inside = u_turn()
    assert ndimage.center_of_mass(paths.apexes) == pytest.approx((CENTRE_X, CENTRE_Y + RADIUS, 4), abs=1.5)
    lines = paths.sample(paths.apexes, 200, seed=0)
    assert np.all(np.abs(lines.points[lines.offsets[:-1]] - (6, 0, 4)) <= 3.5)
    assert np.all(np.abs(lines.points[lines.offsets[1:] - 1] - (22, 0, 4)) <= 3.5)
    assert Image(ndimage.binary_dilation(inside), GRID.affine).sample(lines.points, order=0).mean() > 0.99


def test_one_more_step_by_an_independent_interpolation_leaves_the_sum_as_it_is():
    paths, _ = u_turn()
    weights, turns, moves, column = paths.lattice
    leaving = (turns @ paths.outward.arriving).swapaxes(0, 1)
    stepped = [
        ndimage.shift(sums.reshape(len(weights), -1, column), move[[1, 0, 2]], order=1, mode="grid-constant")
        for sums, move in zip(leaving, moves, strict=True)
    ]
    arriving = weights * (np.stack(stepped, axis=1).reshape(weights.shape) + paths.outward.source[:, None])
    assert np.abs(arriving - paths.outward.arriving).sum() < 0.01 * arriving.sum()


def test_the_paths_do_not_depend_on_the_number_of_threads():
    def sampled(threads):
        use_threads(threads)
        paths, _ = u_turn()
        return paths.sample(paths.apexes, 50, seed=1).points

    assert np.array_equal(sampled(1), sampled(None))
