"""Each routine stands in for one of SciPy's, and must give what that gives, at the edges and beyond them too."""

import numpy as np
import pytest
from scipy import linalg, ndimage
from scipy.spatial.transform import Rotation

from pipeline.image import transform
from pipeline.numerics.components import filled
from pipeline.numerics.cubic import cubic
from pipeline.numerics.nearest import nearest
from pipeline.numerics.separable import gaussian, spline_coefficients
from pipeline.numerics.small_matrices import falling_eigenpairs, solve_positive
from pipeline.numerics.trilinear import trilinear

SHAPES = [(9, 7, 8), (4, 5, 4), (3, 2, 6), (5, 6, 1), (70, 33, 40)]
TO_VOXEL = np.array([[0.1, -0.9, 0.2, 3.0], [0.7, 0.1, 0.0, -2.0], [0.0, 0.3, -1.1, 1.0], [0, 0, 0, 1]])
LAYOUTS = {
    "C": lambda data: data,
    "Fortran": np.asfortranarray,
    "reversed": lambda data: data[::-1].copy()[::-1],
    "cropped": lambda data: np.pad(data, 1)[(slice(1, -1),) * data.ndim],
    "read-only": lambda data: np.broadcast_to(data, data.shape),
}


def scattered(shape):
    """Return random data, points in and around it, and their voxel indices."""
    random = np.random.default_rng(0)
    indices = random.uniform(-2, np.add(shape[:3], 1), (20000, 3))
    return random.random(shape, np.float32), transform(np.linalg.inv(TO_VOXEL), indices), indices


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("outside", [None, 0.0, -7.0])
@pytest.mark.parametrize(("interpolate", "order"), [(nearest, 0), (trilinear, 1)])
def test_nearest_and_trilinear(shape, layout, outside, interpolate, order):
    data, points, indices = scattered((*shape, 2))
    mode = "nearest" if outside is None else "grid-constant"
    expected = [ndimage.map_coordinates(data[..., v], indices.T, None, order, mode, outside or 0) for v in range(2)]
    stored = LAYOUTS[layout](data)
    assert np.allclose(interpolate(stored, TO_VOXEL, points, outside).T, expected, atol=1e-5)
    assert np.allclose(interpolate(stored[..., 1], TO_VOXEL, points, outside), expected[1], atol=1e-5)


@pytest.mark.parametrize("interpolate", [nearest, trilinear])
def test_a_point_that_is_not_finite_is_outside_and_no_points_give_no_values(interpolate):
    points = np.array([[np.nan, 1, 1], [1, np.inf, 1], [1, 1, -1e300]])
    with np.errstate(invalid="ignore"):
        assert interpolate(np.ones((3, 3, 3)), np.eye(4), points, 5.0).tolist() == [5, 5, 5]
    assert interpolate(np.ones((3, 3, 3, 2)), np.eye(4), np.empty((0, 3)), 0.0).shape == (0, 2)


@pytest.mark.parametrize("shape", SHAPES)
def test_cubic_values_and_gradients(shape):
    data, points, indices = scattered(shape)

    def expected(at):
        return ndimage.map_coordinates(data.astype(float), at.T, order=3, mode="mirror")

    within = np.clip(indices, 0, np.subtract(shape, 1))
    values, slopes = cubic(spline_coefficients(data), TO_VOXEL, points, with_slopes=True)
    by_voxel = np.column_stack([expected(within + step) - expected(within - step) for step in 1e-4 * np.eye(3)]) / 2e-4
    assert np.allclose(values, expected(within), atol=1e-5)
    assert np.allclose(slopes, by_voxel @ TO_VOXEL[:3, :3], atol=1e-4)
    assert np.array_equal(cubic(spline_coefficients(data), TO_VOXEL, points, with_slopes=False)[0], values)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mode", ["nearest", "reflect", "constant"])
def test_gaussian(shape, mode):
    data, sigmas = scattered((2, *shape))[0], (0.0, 0.7, 3.0)
    assert np.allclose(gaussian(data, sigmas, mode), ndimage.gaussian_filter(data, (0, *sigmas), mode=mode), atol=1e-6)


def test_gaussian_at_every_few_voxels():
    data = scattered((9, 7, 8))[0]
    assert np.allclose(
        gaussian(data, [1] * 3, "nearest", steps=(1, 2, 3)), gaussian(data, [1] * 3, "nearest")[:, ::2, ::3]
    )


def test_filled():
    mask = scattered((20, 20, 20))[0] < 0.7
    assert np.array_equal(filled(mask), ndimage.binary_fill_holes(mask))
    assert filled(mask).sum() > mask.sum()


def test_small_systems():
    random = np.random.default_rng(0)
    designs, vectors = random.normal(size=(50, 12, 7)), random.normal(size=(50, 7))
    normal = designs.transpose(0, 2, 1) @ designs
    expected = [linalg.solve(*system) for system in zip(normal, vectors, strict=True)]
    assert np.allclose(solve_positive(normal, vectors), expected)


def test_eigenpairs_even_where_eigenvalues_are_equal_or_zero():
    spectra = np.array([[3, 2, 1], [1.7, 0.3, 0.3], [1, 1, 0.2], [1, 1, 1], [0, 0, 0], [1e-6, 0, -2]]).repeat(50, 0)
    turns = Rotation.random(len(spectra), 0).as_matrix()
    matrices = (turns * spectra[:, None]) @ turns.transpose(0, 2, 1)
    values, axes = falling_eigenpairs(matrices.copy())
    assert np.allclose(values, spectra, atol=1e-6)
    assert np.allclose(matrices @ axes, axes * values[:, None], atol=1e-6)
    assert np.allclose(axes @ axes.transpose(0, 2, 1), np.eye(3), atol=1e-6)
