import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.image import Grid, Image, transform
from pipeline.side import Side
from pipeline.simulation import Artefacts, Head, Loop, Pose, Protocol
from pipeline.simulation.anatomy.radiation import build_radiation
from pipeline.simulation.geometry.bundles import ball, mirrored, sheet
from pipeline.simulation.geometry.placement import Placement, Shape, resample
from pipeline.simulation.geometry.template import brain_points, template_images, temporal_pole_surface

MILLIMETRE_GRID = Grid((60, 60, 60), np.eye(4))
seeds = st.integers(0, 10_000)


@given(st.floats(2, 9), st.floats(25, 30))
def test_partial_volumes_add_up_to_a_ball(radius, centre):
    filled = ball([centre] * 3, radius).cover(MILLIMETRE_GRID).fraction.sum()
    assert filled == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.08)


def test_a_sheet_has_no_gaps():
    flat = sheet([[(10, 10, 30.3), (10, 50, 30.3)], [(50, 10, 30.3), (50, 50, 30.3)]], 1.5)
    voxels, fraction, _ = flat.cover(MILLIMETRE_GRID)
    thickness = np.zeros((60, 60))
    np.add.at(thickness, voxels[:2], fraction)
    np.testing.assert_allclose(thickness[12:48, 12:48], 3, atol=0.2)


@given(seeds, st.tuples(*[st.floats(-25, 25)] * 3))
def test_the_map_to_the_template_inverts(seed, degrees):
    placement = Placement(Shape(Head.varied(seed, 27, 27)), Pose(degrees, (5, -20, 30)).matrix)
    points = brain_points()[::50]
    np.testing.assert_allclose(placement.to_template(placement.from_template(points)), points, atol=0.01)


def test_a_warped_head_is_rigidly_aligned_and_no_affine_fits_it():
    points = brain_points()
    head = Shape(Head(warp_mm=2.5, warp_seed=3)).from_template(points)
    design = np.column_stack([points, np.ones(len(points))])
    residual = head - design @ np.linalg.lstsq(design, head)[0]
    assert np.sqrt((residual**2).sum(axis=1).mean()) > 2
    u, _, vt = np.linalg.svd((head - head.mean(axis=0)).T @ (points - points.mean(axis=0)))
    np.testing.assert_allclose(u @ vt, np.eye(3), atol=0.003)


def test_resampling_follows_the_map():
    ramp = Image(MILLIMETRE_GRID.points().copy(), MILLIMETRE_GRID.affine)
    grid, matrix = Grid((9, 10, 11), np.diag([2.0, 2, 2, 1])), Pose((4, -3, 5), (20, 20, 20)).matrix
    sampled = resample(ramp, grid, lambda points: transform(matrix, points))
    np.testing.assert_allclose(sampled, transform(matrix, grid.points()), atol=0.01)


@settings(max_examples=15)
@given(seeds, st.floats(18, 36), st.sampled_from(Side))
def test_the_loop_ends_where_asked_and_keeps_to_the_white_matter(seed, ml_tp_mm, side):
    head = Head.varied(seed, ml_tp_mm, ml_tp_mm)
    shape = Shape(head)
    radiation = build_radiation(head, shape, side).sheet
    pole_y = shape.from_template(mirrored(temporal_pole_surface(), side))[:, 1].max()
    assert pole_y - radiation.mapped(shape.from_template).max_y_mm.max() == pytest.approx(ml_tp_mm, abs=0.1)
    assert (side.sign * radiation.fibres[..., 0] > 0).all()
    assert (template_images().white.sample(radiation.fibres) > 0.5).mean() > 0.8


@pytest.mark.parametrize("radius_mm", [3, 7])
def test_the_most_anterior_fibre_turns_with_the_radius_asked_for(radius_mm):
    head = Head(right=Loop(24, turn_radius_mm=radius_mm))
    fibre = build_radiation(head, Shape(head), Side.RIGHT).sheet.fibres[0]
    apex = fibre[:, 1].argmax()
    a, b, c = fibre[[apex - 2, apex, apex + 2]]
    sides = np.linalg.norm([b - a, c - b, a - c], axis=1)
    assert sides.prod() / (2 * np.linalg.norm(np.cross(b - a, c - a))) == pytest.approx(radius_mm, rel=0.1)


def test_the_clinical_protocol_has_its_shells_with_even_directions():
    bvals, bvecs = Protocol.clinical().gradients()
    assert bvals[0] == 0
    assert dict(zip(*np.unique(bvals, return_counts=True), strict=True)) == {0: 12, 1000: 20, 2000: 32, 3000: 60}
    outer = bvecs[bvals == 3000]
    assert np.abs(outer @ outer.T - np.eye(60)).max() < np.cos(np.radians(14))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Loop(50), "ml_tp_mm"),
        (lambda: Loop(float("nan")), "ml_tp_mm"),
        (lambda: Head(warp_mm=9), "warp_mm"),
        (lambda: Protocol(phase_sign=0), "phase_sign"),
        (lambda: Protocol(shells=()), "shells"),
        (lambda: Protocol(shells=((9000, 30),)), "b-value"),
        (lambda: Artefacts(distortion_mm=40), "distortion_mm"),
    ],
)
def test_a_setting_out_of_range_is_named(make, name):
    with pytest.raises(ValueError, match=name):
        make()
