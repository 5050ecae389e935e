import numpy as np
import pytest

from pipeline.core.streamlines import Streamlines
from pipeline.diffusion.sphere import hemisphere
from pipeline.diffusion.tensor import Tensors, decompose, fit_tensors
from pipeline.image import Space
from pipeline.optic_radiation.methods.contrack import best_paths
from pipeline.optic_radiation.tensor_paths import sampling
from pipeline.optic_radiation.tensor_paths.bingham import binghams, direction_uncertainty, log_scores
from pipeline.runtime.threads import use_threads

ALONG_X = binghams(Tensors(np.array([[1.6, 0.4, 0.4]]), np.eye(3)[None]), np.zeros(1))
EVERYWHERE = np.zeros((100, 20, 20), dtype=np.int32)


def scores(lines, rows=EVERYWHERE, model=ALONG_X):
    paths = Streamlines.of(lines)
    return log_scores(paths.points, paths.offsets, rows, model)


def test_a_path_scores_the_same_from_either_end():
    random = np.random.default_rng(0)
    rows = np.arange(30**3, dtype=np.int32).reshape(30, 30, 30) % 997
    tensors = decompose(random.uniform(-0.3, 0.3, (997, 6)) + np.array([1, 0, 1, 0, 0, 1]))
    model = binghams(tensors, random.uniform(0, 0.4, 997))
    lines = [12 + np.cumsum(random.normal(0.2, 0.4, (count, 3)), axis=0) for count in range(5, 30)]
    forward = scores(lines, rows, model)
    assert np.ptp(forward) > 1
    assert scores([line[::-1] for line in lines], rows, model) == pytest.approx(forward, rel=1e-5)


def test_a_path_is_judged_by_its_shape_and_not_its_length():
    def wavy(steps, height):
        return np.column_stack(
            [np.arange(steps), 10 + height * np.sin(np.arange(steps) * np.pi / 4), np.full(steps, 10)]
        )

    short, long, short_wavy, long_wavy = scores([wavy(18, 0), wavy(98, 0), wavy(18, 0.5), wavy(98, 0.5)])
    assert short == pytest.approx(long)
    assert short_wavy == pytest.approx(long_wavy, rel=1e-4)
    assert long_wavy < long - 1


@pytest.mark.parametrize("values", [(1.7, 0.3, 0.3), (1.0, 0.9, 0.3), (0.8, 0.8, 0.8)])
def test_the_density_of_directions_sums_to_one(values):
    model = binghams(Tensors(np.array([values]), np.eye(3)[None]), np.zeros(1))
    density = np.exp(model.log_peaks[0] - hemisphere(100_000) ** 2 @ model.concentrations[0])
    assert 4 * np.pi * density.mean() == pytest.approx(1, rel=0.01)


def test_the_bootstrap_finds_the_scatter_that_noise_gives():
    bvecs, bvals = np.vstack([np.zeros(3), hemisphere(30)]), np.array([0] + [1000] * 30)
    clean = np.exp(-bvals / 1000 * (bvecs**2 @ [1.2, 0.6, 0.6]))
    signal = clean + np.random.default_rng(0).normal(0, 0.04, (400, 31))
    scatter = np.sqrt(np.mean(1 - fit_tensors(signal, bvals, bvecs).principal[:, 0] ** 2))
    assert direction_uncertainty(signal, bvals, bvecs).mean() == pytest.approx(scatter, rel=0.25)


def test_each_bundle_keeps_its_best_and_a_count_overrides_the_fraction():
    marks, weak = np.arange(100.0), np.arange(100) < 20
    assert np.flatnonzero(best_paths(marks, [weak, ~weak], None)).tolist() == [*range(15, 20), *range(80, 100)]
    assert np.flatnonzero(best_paths(marks, [weak, ~weak], 5)).tolist() == [19, 96, 97, 98, 99]


def test_paths_cross_little_grey_matter_and_do_not_depend_on_the_threads():
    def paths(grey_voxels, threads):
        labels = np.pad(np.full((26, 16, 16), sampling.OPEN_VOXEL, dtype=np.uint8), 2)
        labels[3, 10, 10], labels[26:28, 2:18, 2:18] = sampling.LGN_VOXEL, sampling.CALCARINE_VOXEL
        labels[12 : 12 + grey_voxels, 2:18, 2:18] = sampling.LIMITED_VOXEL
        use_threads(threads)
        grid, starts = (
            sampling.SamplingGrid(labels, EVERYWHERE, 2),
            sampling.starts_within(labels == sampling.LGN_VOXEL),
        )
        return sampling.sample_paths(grid, ALONG_X, starts, sampling.CALCARINE_VOXEL, 8000, 20_000)

    assert len(paths(1, 1)) == 8000
    assert np.array_equal(paths(1, 1).points, paths(1, None).points)
    blocked = paths(4, None)
    assert (len(blocked), blocked.space) == (0, Space.VOXEL)
