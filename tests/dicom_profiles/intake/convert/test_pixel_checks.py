"""Real series whose pixels contradict their headers."""

import numpy as np
import pytest

from dicom_profiles.intake.inspection import inspect_study
from tests.dicom_profiles.intake.real_series import (
    SAFE_PRIVATE,
    add_tiny,
    contents,
    copied,
    inspected,
    loaded,
    mean_signal,
    refusals,
    save,
    severities,
    stripped,
    with_pixels,
)
from tests.support.tiny_study import edit

GE_GRADIENT = (0x001910BB, 0x001910BC, 0x001910BD)


def study_of(images, folder):
    add_tiny(save(images, folder), "t1")
    return loaded(folder)


def test_philips_with_only_the_safe_private_attributes_keeps_one_scale(real, tmp_path):
    whole = study_of(real.read("philips-dwi", 3), tmp_path / "whole").diffusion
    scans = study_of(stripped(real.read("philips-dwi", 3), SAFE_PRIVATE), tmp_path / "safe")
    b0s = mean_signal(scans.diffusion)[scans.diffusion.is_b0]
    assert len(b0s) == 5
    assert b0s.max() < 1.1 * b0s.min()
    np.testing.assert_array_equal(scans.diffusion.image.data, whole.image.data)
    assert severities(scans) == {"missing_attributes": "note"}


def test_a_scale_slope_that_one_image_lacks_is_used_for_none(real, tmp_path):
    images = real.read("philips-dwi", 3)
    del images[20][0x2005100E]
    scans = study_of(images, tmp_path / "one")
    displayed = study_of(stripped(images), tmp_path / "all")
    np.testing.assert_array_equal(scans.diffusion.image.data, displayed.diffusion.image.data)
    assert "scale slope" in scans.findings[0].message


def test_a_b0_on_another_scale_is_brought_to_that_of_the_others(real, tmp_path):
    images = real.read("philips-dwi", 3)
    expected = mean_signal(study_of(images, tmp_path / "whole").diffusion)
    for image in images[::17]:
        image[0x2005100E].value *= 25
    scans = study_of(images, tmp_path / "scaled")
    np.testing.assert_allclose(mean_signal(scans.diffusion), expected, rtol=0.06)
    assert severities(scans) == {"b0_rescaled": "note"}


@pytest.mark.parametrize("slope", [0.04, 25])
def test_a_lone_b0_on_another_scale_cannot_be_mended(real, slope, tmp_path):
    images = real.read("canon-pa", 4)
    for image in images[:4]:
        image.RescaleSlope = slope
    assert severities(study_of(images, tmp_path))["signal_mismatch"] == "review"


def ge_with_custom_table(real, pixels_of_appended):
    images = real.read("ge-dwi")
    for index, image in enumerate(images[9:]):
        with_pixels(image, lambda pixels, divisor=3 + index // 9: pixels // divisor)
    for index in range(18):
        appended = copied(images[9 + index % 9], InstanceNumber=64 + index)
        appended.PixelData = images[9 * pixels_of_appended[index // 9] + index % 9].PixelData
        for tag in GE_GRADIENT:
            appended[tag].value = 0
        images.append(appended)
    for image in images:
        image.ImagesInAcquisition, image[0x001910E0].value = 81, 8
    return images


def test_ge_b0_rows_that_carry_the_full_b_value_are_b0(real, tmp_path):
    scans = study_of(ge_with_custom_table(real, (0, 0)), tmp_path)
    assert scans.diffusion.bvals.tolist() == [0, *[1000] * 6, 0, 0]
    assert severities(scans) == {"b0_relabelled": "note"}
    study = inspect_study([tmp_path])
    assert next(s for s in study["series"] if s["role"] == "diffusion")["shells"][0] == {"b": 0, "volumes": 3}
    assert "undirected_volumes" in [check["code"] for check in study["left_to_run"]]


def test_a_ge_trace_beside_such_a_b0_is_left_out_with_a_finding(real, tmp_path):
    scans = study_of(ge_with_custom_table(real, (0, 3)), tmp_path)
    assert scans.diffusion.bvals.tolist() == [0, *[1000] * 6, 0]
    assert severities(scans) == {"b0_relabelled": "note", "trace_volumes": "note"}


def test_a_ge_series_whose_only_undirected_volumes_are_traces_has_no_b0(real, tmp_path):
    add_tiny(save(ge_with_custom_table(real, (3, 3))[9:], tmp_path, ImagesInAcquisition=72), "t1")
    assert refusals(tmp_path).keys() == {"no_b0"}


@pytest.mark.parametrize(("direction", "severity"), [([0.0] * 3, "note"), (None, "review")])
def test_a_uih_volume_as_bright_as_the_b0_becomes_one(real, direction, severity, tmp_path):
    images = real.read("uih-ap")
    images[5].PixelData = images[0].PixelData
    images[5][0x00651037].value = direction or images[5][0x00651037].value
    scans = study_of(images, tmp_path)
    assert np.flatnonzero(scans.diffusion.is_b0).tolist() == [0, 5]
    assert severities(scans)["b0_relabelled"] == severity


@pytest.mark.parametrize("gain", [0.1, 5])
def test_a_weighted_volume_on_another_scale_is_left_out_and_not_taken_for_a_b0(real, gain, tmp_path):
    images = real.read("mosaic-ap")
    images[5].RescaleSlope, images[5].RescaleIntercept = gain, 0
    scans = study_of(images, tmp_path)
    assert (len(scans.diffusion.bvals), scans.diffusion.is_b0.sum()) == (20, 1)
    assert severities(scans) == {"signal_mismatch": "review"}
    assert "volume 6" in scans.findings[0].message


def test_volumes_that_are_all_alike_are_marked_for_review(real, tmp_path):
    assert severities(study_of(real.read("ge-dwi"), tmp_path)) == {"signal_mismatch": "review"}


def front_is_up(volume):
    """The pepolar series' head is narrower at the front, where the eyes are, and its lowest slices hold the neck."""
    lowest = (volume[:, :, :8] > 0.3 * np.percentile(volume, 99)).sum(axis=(0, 2))
    return lowest[:64].sum() < lowest[64:].sum()


@pytest.mark.parametrize("description", ["ABCD-Diffusion-FM", ""])
def test_ge_pepolar_is_turned_and_split_by_polarity(real, description, tmp_path):
    add_tiny(save(real.read("ge-pepolar"), tmp_path, SeriesDescription=description), "t1", "diffusion")
    forward, backward = loaded(tmp_path).companions
    assert [(len(scan.bvals), scan.phase_sign) for scan in (forward, backward)] == [(2, -1), (2, 1)]
    assert all(front_is_up(scan.image.data[..., volume]) for scan in (forward, backward) for volume in range(2))
    assert not front_is_up(backward.image.data[:, ::-1, :, 0])
    series = inspected(tmp_path)[8]
    assert (series["role"], series["phase_encoding"], series["reversed_volumes"]) == ("reverse_phase", "P>A", [2, 4])


@pytest.mark.parametrize(("mode", "flipped", "signs"), [(0, (), [-1]), (1, (0, 1, 2, 3), [1]), (2, (0, 2), [1, -1])])
def test_the_other_modes_of_ge_pepolar(real, mode, flipped, signs, tmp_path):
    images = real.read("ge-pepolar", 4)
    upright = np.stack([image.pixel_array.T for image in images[:4]], axis=2)
    for index, image in enumerate(images):
        image[0x001910B3].value = mode
        image.PixelData = upright[:, :: -1 if index // 4 in flipped else 1, index % 4].T.tobytes()
    scans = contents(save(images, tmp_path))["diffusion"]
    assert [scan.phase_sign for scan in scans] == signs
    assert all((scan.image.data == upright[..., None]).all() for scan in scans)


def test_ge_pepolar_without_private_attributes_is_set_aside_if_nothing_shows_which_way_is_up(real, tmp_path):
    add_tiny(save(stripped(real.read("ge-pepolar", 20)), tmp_path), "t1", "diffusion")
    scans = loaded(tmp_path)
    assert (scans.companions, severities(scans)["flipped_volumes"]) == ((), "review")


def test_a_flipped_reverse_series_is_turned_to_match_the_main_one(real, tmp_path):
    save(real.read("canon-ap", 10), tmp_path)
    b0 = real.read("canon-pa", 10)[:10]
    upright = np.stack([image.pixel_array.T for image in b0], axis=2)
    scans = study_of([with_pixels(image, np.flipud) for image in b0], tmp_path)
    np.testing.assert_array_equal(scans.companions[0].image.data[..., 0], upright)
    assert severities(scans)["flipped_volumes"] == "note"


@pytest.mark.parametrize(("volume", "flip", "volumes"), [(0, np.flipud, 13), (4, np.flipud, 12), (4, np.fliplr, 13)])
def test_a_flipped_volume_in_the_main_series(real, volume, flip, volumes, tmp_path):
    images = real.read("canon-pa", 10)
    b0 = np.stack([image.pixel_array.T for image in images[:10]], axis=2)
    for image in images[10 * volume : 10 * volume + 10]:
        with_pixels(image, flip)
    scans = study_of(images, tmp_path)
    assert (len(scans.diffusion.bvals), severities(scans)["flipped_volumes"]) == (volumes, "review")
    np.testing.assert_array_equal(scans.diffusion.image.data[..., 0], b0)


def test_uih_polarity_is_left_to_the_images_unless_it_is_really_recorded(real, tmp_path):
    seen = inspected(real.folder("uih-ap"), real.folder("uih-pa"))
    assert [series["phase_encoding"] for series in seen.values()] == ["A-P", "A-P"]
    for name, is_reversed in (("uih-ap", 0), ("uih-pa", 1)):
        folder = save(real.read(name), tmp_path / name)
        edit(folder.iterdir(), lambda image, value=is_reversed: image.add_new(0x00651058, "IS", value))
    assert {number: series["phase_encoding"] for number, series in inspected(tmp_path).items()} == {9: "A>P", 6: "P>A"}
