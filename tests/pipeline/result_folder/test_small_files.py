"""What is left out of the stored images and streamlines changes no value that a reader takes from them."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, transform
from pipeline.result import Tract
from pipeline.result_folder.images import write_scan, write_sparse
from pipeline.result_folder.thinning import MAX_STEP_MM, thinned
from pipeline.result_folder.writer import writing_images_and_tracts
from pipeline.runtime.threads import use_threads
from tests.dicom_profiles.handmade import centred_grid, small_result

GRID = centred_grid((40, 40, 40), (2.0, 2.0, 2.0))


def distances_to(line, points):
    starts, steps = line[:-1], np.diff(line, axis=0)
    offsets = points[:, None] - starts
    along = np.clip((offsets * steps).sum(axis=-1) / np.maximum((steps**2).sum(axis=-1), 1e-12), 0, 1)
    return np.linalg.norm(offsets - along[..., None] * steps, axis=-1).min(axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_thinned_streamlines_keep_their_course_their_fronts_and_the_tip(seed):
    random = np.random.default_rng(seed)
    headings = [random.normal(size=3) + np.cumsum(random.normal(0, 0.15, (n, 3)), axis=0) for n in range(2, 90, 3)]
    lines = [np.cumsum(steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0) for steps in headings]
    there_and_back = np.array([[0, 0, z] for z in (0, 1, 2, 3, 3, 2, 1, 0)])
    full = Streamlines.of([*lines, there_and_back, np.linspace((-30, 0, 0), (30, 0, 0), 61)])
    mask = Image(np.linalg.norm(GRID.points(), axis=-1) < 12 + 20 * seed, GRID.affine)
    to_head = np.eye(4)
    to_head[:3, :3] = Rotation.random(random_state=seed).as_matrix()

    thin = thinned(Tract("tract", None, mask, full), to_head, 0.5)
    assert len(thin.points) < len(full.points) / 3
    for before, after in zip(full, thin, strict=True):
        assert np.array_equal(before[[0, -1]], after[[0, -1]])
        assert distances_to(after, before).max() <= 0.5001
        assert np.linalg.norm(np.diff(after, axis=0), axis=1).max() <= MAX_STEP_MM + 1e-4
        assert transform(to_head, after)[:, 1].max() == pytest.approx(transform(to_head, before)[:, 1].max())
    tips = [transform(to_head, one.points[mask.sample(one.points, order=0)])[:, 1].max() for one in (full, thin)]
    assert tips[0] == pytest.approx(tips[1])


def test_a_tract_without_streamlines_stays_empty():
    tract = Tract("tract", None, Image(np.ones(GRID.shape, bool), GRID.affine), Streamlines.of([]))
    assert len(thinned(tract, np.eye(4), 0.5)) == 0


@pytest.mark.parametrize(
    ("values", "stored"),
    [
        (lambda whole: whole, np.int16),
        (lambda whole: (whole - 300) * 2.3616605, np.int16),
        (lambda whole: whole * 2.5 + 0.3, np.float32),
        (lambda whole: whole * (1 + np.arange(40) / 70), np.float32),  # a slope for each slice
        (lambda whole: np.where(np.arange(40)[:, None, None] == 3, 40_000, whole), np.float32),
        (lambda whole: np.where(np.arange(40)[:, None, None] == 3, np.nan, whole), np.float32),
        (lambda whole: whole % 2 - 0.5, np.float32),
        (lambda whole: whole * 0, np.float32),
    ],
)
def test_a_scan_reads_back_with_its_values(values, stored, tmp_path):
    data = values(np.random.default_rng(0).integers(0, 1200, GRID.shape)).astype(np.float32)
    write_scan(Image(data, GRID.affine), tmp_path / "t1.nii.gz")
    assert nibabel.load(tmp_path / "t1.nii.gz").get_data_dtype() == stored
    np.testing.assert_allclose(Image.load(tmp_path / "t1.nii.gz").data, data, rtol=1e-6)


@pytest.mark.parametrize("value", [False, True, np.float32(0.3)])
def test_a_mask_reads_back_as_it_was(value, tmp_path):
    data = np.zeros((5, 6, 7), type(value))
    data[1:3, 5, [0, 4]] = value
    write_sparse(Image(data, GRID.affine), tmp_path / "mask.nii.gz")
    assert np.array_equal(Image.load(tmp_path / "mask.nii.gz").data, data)


@pytest.mark.parametrize("threads", [1, None])
def test_a_fault_in_writing_beside_other_work_is_raised(threads, tmp_path):
    use_threads(threads)
    with pytest.raises(AttributeError), writing_images_and_tracts(replace(small_result(), t1=None), tmp_path):
        use_threads(None)
