import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from pipeline.core.scans import shells_of
from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, bounding_box, grid_around

seeds = st.integers(0, 10_000)


def random_affine(random):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.random(rng=random).as_matrix() * random.uniform(0.5, 3, 3) * random.choice([-1, 1], 3)
    affine[:3, 3] = random.uniform(-100, 100, 3)
    return affine


@given(seeds)
def test_reordering_and_cropping_move_no_voxel(seed):
    random = np.random.default_rng(seed)
    image = Image(random.uniform(1, 2, (4, 5, 6)), random_affine(random))
    for changed in (image.canonical(), image.ordered_like(random_affine(random)), image.cropped(np.s_[1:3, 2:5, 0:4])):
        assert np.allclose(image.sample(changed.grid.points(), order=0), changed.data)
    assert np.linalg.det(image.canonical().affine) > 0


@given(seeds)
def test_a_grid_holds_its_points_along_any_axes(seed):
    random = np.random.default_rng(seed)
    points, axes = random.uniform(-40, 40, (20, 3)), np.eye(4)
    axes[:3, :3] = Rotation.random(rng=random).as_matrix()
    grid = grid_around(points, 1.5, 3, axes)
    voxels = grid.to_voxel(points)
    assert np.all((voxels >= 2 - 1e-6) & (voxels <= np.array(grid.shape) - 3 + 1e-6))
    assert np.allclose((axes @ grid.affine)[:3, :3], 1.5 * np.eye(3))


def test_a_bounding_box_stops_at_the_edge():
    mask = np.zeros((9, 9, 9), dtype=bool)
    mask[0, 4, 8] = True
    assert mask[bounding_box(mask, pad=2)].shape == (3, 5, 3)


def test_scattered_b_values_form_shells():
    values, shell = shells_of(np.array([5, 995, 2010, 0, 1005, 1990, 100]))
    assert values.tolist() == [0, 100, 1000, 2000]
    assert shell.tolist() == [0, 2, 3, 0, 2, 3, 1]


@given(seeds)
def test_packed_streamlines_behave_as_a_list_would(seed):
    random = np.random.default_rng(seed)
    lines = [random.normal(size=(count, 3)).astype("f4") for count in random.integers(2, 9, 6)]
    packed = Streamlines.of(lines)
    assert packed.max_along(packed.points[:, 1]).tolist() == [line[:, 1].max() for line in lines]
    trimmed = [line[np.argmax(line[:, 0] > 1) :].tolist() for line in lines if (line[:, 0] > 1).any()]
    assert [line.tolist() for line in packed.from_first(packed.points[:, 0] > 1)] == trimmed
    keep = random.random(6) < 0.5
    assert [line.tolist() for line in packed.select(keep)] == [lines[i].tolist() for i in np.flatnonzero(keep)]
