"""Measures of shapes whose size is known."""

import numpy as np
import pytest
from dipy.tracking.streamline import set_number_of_points
from scipy.spatial.transform import Rotation

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, grid_around, transform
from pipeline.measures.asymmetry import asymmetry
from pipeline.measures.bundles import sort_into_bundles, split_mask
from pipeline.measures.centre_lines import resample_line
from pipeline.measures.lgn import VOXEL_MM, nucleus_in
from pipeline.measures.sections import area_measures, is_fragment, section_areas_mm2
from pipeline.result import Measure


def turned(degrees):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return matrix


@pytest.mark.parametrize(("voxel_mm", "degrees"), [(1, (0, 0, 0)), (1, (20, 5, -30)), (2, (12, 0, 8))])
def test_areas_follow_a_widening_cone_however_it_lies(voxel_mm, degrees):
    box = grid_around(np.array([[-16, -80, -16], [16, 8, 16]]), 8.0)
    grid = grid_around(box.points(), voxel_mm, axes=turned(degrees))
    x, y, z = np.moveaxis(grid.points(), -1, 0)
    cone = Image((np.hypot(x, z) <= 6 - y / 12) & (y < 4) & (y > -76), grid.affine)
    areas = section_areas_mm2(cone, np.zeros(3), np.array([0, -72, 0]))
    true = np.pi * (6 + (np.arange(18) + 0.5) * 4 / 12) ** 2
    assert areas == pytest.approx(true, rel=0.1)
    summaries = [measure.value for measure in area_measures(areas)]
    assert summaries == pytest.approx([true[3:15].mean(), true[3], true[15:].mean(), true[17]], rel=0.1)


def test_planes_turn_with_a_bent_tube():
    grid = grid_around(np.array([[0, -50, -8], [60, 50, 8]]), 1.0)
    x, y, z = np.moveaxis(grid.points(), -1, 0)
    tube = Image(np.hypot(np.hypot(x, y) - 50, z) <= 6, grid.affine)
    areas = section_areas_mm2(tube, np.array([35.4, 35.4, 0]), np.array([35.4, -35.4, 0]))
    assert areas == pytest.approx(np.full(18, np.pi * 36), rel=0.1)


@pytest.mark.parametrize(("length_mm", "expected"), [(0, True), (65, True), (75, False)])
def test_a_mask_that_spans_too_little_of_the_way_is_a_fragment(length_mm, expected):
    mask = Image(np.zeros((3, 100, 3), dtype=bool), np.eye(4))
    mask.data[:, 15 : 15 + length_mm] = True
    assert is_fragment(mask, np.array([1, 0, 1]), np.array([1, 100, 1])) is expected


def test_even_fractions_of_a_line_are_the_points_that_dipy_gives():
    line = np.cumsum(np.random.default_rng(0).normal(size=(9, 3)), axis=0)
    assert resample_line(line, np.linspace(0, 1, 20)) == pytest.approx(set_number_of_points(line, 20))


NUCLEUS_AT = np.array([1.3, -2.2, 0.4])


def beside_a_cistern(radius_mm, darkness):
    """A blurred, noisy ball above a much darker plane, and streamlines that are densest 2 mm beside it."""
    grid = grid_around(np.zeros((1, 3)), VOXEL_MM, 14)
    points = grid.points()
    sharp = darkness * (np.linalg.norm(points - NUCLEUS_AT, axis=-1) < radius_mm) + 2.0 * (points[..., 2] < -5.5)
    noisy = Image(sharp + np.random.default_rng(0).normal(0, 0.1, grid.shape), grid.affine)
    passing = np.exp(-np.sum((points - NUCLEUS_AT - [2, 0, 0]) ** 2, axis=-1) / 30)
    return noisy.smoothed(VOXEL_MM), passing * (np.linalg.norm(points, axis=-1) < 9)


@pytest.mark.parametrize(("radius_mm", "darkness"), [(3.0, 0.5), (3.5, 0.3), (4.0, 0.4)])
def test_a_nucleus_has_its_own_size_and_place(radius_mm, darkness):
    found = nucleus_in(*beside_a_cistern(radius_mm, darkness))
    assert found.centre == pytest.approx(NUCLEUS_AT, abs=0.3)
    assert found.volume_mm3 == pytest.approx(4 / 3 * np.pi * radius_mm**3, rel=0.1)


def test_the_edge_of_the_cistern_is_no_nucleus():
    assert nucleus_in(*beside_a_cistern(3.0, darkness=0)) is None


@pytest.mark.parametrize("sign", [-1, 1])
def test_bundles_are_named_by_how_they_leave_the_lgn(sign):
    ends = {"meyer": (20, 20, -10), "central": (30, 0, 4), "direct": (12, -12, 25)}
    to_head, lgn = turned((25, 0, 10)), np.array([3.0, -20, 8])
    lines = [
        lgn + transform(np.linalg.inv(to_head), np.linspace(0, np.multiply(e, [sign, 1, 1]))) for e in ends.values()
    ]
    bundles = sort_into_bundles(Streamlines.of(lines), lgn, to_head, sign)
    assert [bundles[name].tolist() for name in ends] == np.eye(3, dtype=bool).tolist()


def test_bundles_fill_the_mask_even_where_no_streamline_runs():
    mask = Image(np.zeros((12, 20, 5), dtype=bool), np.eye(4))
    mask.data[1:11, 1:19, 1:4] = True
    masks = split_mask(mask, {x: Streamlines.of([np.linspace((x, 1, 2), (x, 12, 2))]) for x in (2, 9)})
    assert np.array_equal(masks[2].data | masks[9].data, mask.data)
    assert not masks[2].data[6:].any()


def test_asymmetry_is_left_minus_right():
    assert asymmetry(Measure("d", "", 24.0, "mm"), Measure("d", "", 27.5, "mm")).value == -3.5
    assert asymmetry(Measure("fa", "", 0.5, "1"), Measure("fa", "", 0.3, "1")).value == 0.5
