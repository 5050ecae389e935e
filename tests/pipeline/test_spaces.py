"""Images and streamlines carry their true space."""

from types import SimpleNamespace

import nibabel
import numpy as np
import pytest

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, Space
from pipeline.masks.density import density, smooth_support
from pipeline.masks.mni import mask_in_mni
from pipeline.masks.threshold import mask_on
from pipeline.measures.centre_lines import subsample

CUBE = np.ones((4, 4, 4), dtype=bool)
LINE = np.linspace((0, 0, 0), (3, 3, 3), 4)


def test_images_and_streamlines_are_in_patient_space_by_default():
    assert Image(CUBE, np.eye(4)).space is Streamlines.of([LINE]).space is Space.PATIENT


def test_derived_images_keep_their_space():
    image = Image(CUBE, np.eye(4), Space.MNI)
    derived = [
        image.with_data(~CUBE),
        image.on(image.grid),
        image.cropped(np.s_[1:3, 1:3, 1:3]),
        image.smoothed(1),
        image.canonical(),
        mask_on(image.grid, image),
    ]
    assert {each.space for each in derived} == {Space.MNI}


@pytest.mark.parametrize(("space", "code"), [(Space.PATIENT, "scanner"), (Space.MNI, "mni")])
def test_the_space_is_written_to_the_header_and_read_back(tmp_path, space, code):
    Image(CUBE, np.eye(4), space).save(tmp_path / "image.nii")
    header = nibabel.load(tmp_path / "image.nii").header
    assert header.get_value_label("sform_code") == header.get_value_label("qform_code") == code
    assert Image.load(tmp_path / "image.nii").space is space


def test_an_image_in_voxel_space_is_not_saved(tmp_path):
    with pytest.raises(ValueError, match="voxel space"):
        Image(CUBE, np.eye(4), Space.VOXEL).save(tmp_path / "image.nii")


def test_a_mask_in_mni_space_says_so():
    shifted = SimpleNamespace(to_mni=lambda points: points + 10, to_patient=lambda points: points - 10)
    mask = mask_in_mni(Image(CUBE, np.eye(4)), shifted)
    assert mask.space is Space.MNI
    assert mask.occupied_points().min() == 10


def test_what_is_derived_from_streamlines_keeps_their_space():
    lines, grid = Streamlines.of([LINE, LINE], Space.MNI), Image(CUBE, np.eye(4)).grid
    derived = [
        lines.select(np.array([True, False])),
        lines.resampled(1),
        lines.from_first(lines.points[:, 0] > 0),
        lines.first(1),
        subsample(lines, 1),
        Streamlines.joined([lines, lines]),
        density(lines, grid),
        smooth_support(lines, grid, 0.5),
    ]
    assert {each.space for each in derived} == {Space.MNI}


def test_streamlines_of_two_spaces_are_not_joined():
    with pytest.raises(ValueError, match="patient, voxel"):
        Streamlines.joined([Streamlines.of([LINE]), Streamlines.of([LINE], Space.VOXEL)])


def test_voxel_indices_are_carried_into_the_patient_only_once():
    affine = np.diag([2.0, 2, 2, 1])
    lines = Streamlines.of([LINE], Space.VOXEL).to_patient(affine)
    assert (lines.space, lines[0].tolist()) == (Space.PATIENT, (2 * LINE).tolist())
    with pytest.raises(ValueError, match="not in voxel space"):
        lines.to_patient(affine)
