"""One scan in several series, several things in one series, and gaps in the instance numbers."""

import numpy as np
import pydicom
import pytest
from pydicom import uid

from dicom_profiles.intake import load_study, read_header, summarise_headers
from dicom_profiles.outputs import write_outputs
from dicom_profiles.synthetic import FORMS, write_study
from tests.dicom_profiles.handmade import head, small_result
from tests.dicom_profiles.intake.real_series import (
    add_tiny,
    contents,
    copied,
    inspected,
    loaded,
    refusals,
    save,
    severities,
    stripped,
)
from tests.support.tiny_study import assert_same_diffusion, assert_same_scans, edit, tiny_diffusion, tiny_scans


def is_b0(image):
    return image.DiffusionBValue == 0


def renumbered(images):
    for number, image in enumerate(images, 1):
        image.InstanceNumber = number
    return images


def test_philips_without_private_attributes_is_accepted_with_its_own_gaps(real, tmp_path):
    add_tiny(save(stripped(real.read("2mm-dwi", 4)), tmp_path), "t1")
    scans = loaded(tmp_path)
    assert (scans.diffusion.bvals.tolist(), severities(scans)) == ([0, *[1000] * 16], {"missing_attributes": "note"})


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("2mm-dwi", slice(20, 21)),
        ("2mm-dwi", slice(17, 34)),
        ("2mm-dwi", slice(0, 17)),
        ("2mm-dwi", slice(5, None, 17)),
        ("2mm-dwi", slice(16, None, 17)),
        ("philips-dwi", slice(5, None, 17)),
        ("philips-dwi", slice(16, None, 17)),
    ],
    ids=["image", "slice", "first slice", "volume", "last volume", "volume of gapless", "last volume of gapless"],
)
def test_philips_without_private_attributes_is_still_refused_for_a_real_loss(real, name, lost, tmp_path):
    images = stripped(real.read(name, 4))
    del images[lost]
    add_tiny(save(images, tmp_path), "t1")
    assert refusals(tmp_path).keys() == {"incomplete_series"}


@pytest.mark.parametrize(
    ("number_of", "found"),
    [
        (lambda volume, k: 10 * (5 * volume + k), set()),
        (lambda volume, k: 1000 * volume + k, set()),
        (lambda volume, k: 12 * volume + k, {"completeness_unverified"}),
    ],
)
def test_other_habits_of_numbering(study_in, number_of, found, tmp_path):
    study = study_in("canon", tmp_path / "study")
    paths = sorted((study / "diffusion").iterdir())
    for index, path in enumerate(paths):
        edit([path], InstanceNumber=number_of(*divmod(index, 5)) + 1)
    assert severities(loaded(study)).keys() - {"gradient_polarity"} == found
    for path in paths[10:15]:
        path.unlink()
    assert "incomplete_series" in refusals(study) or "completeness_unverified" in severities(loaded(study))


@pytest.mark.parametrize("change", [list, stripped, renumbered])
def test_philips_b0_in_a_series_of_its_own(real, change, tmp_path):
    images = real.read("2mm-dwi", 4)
    (expected,) = contents(save(change(images), tmp_path / "whole"))["diffusion"]
    split = tmp_path / "split"
    save(change([image for image in images if is_b0(image)]), split, 2202)
    add_tiny(save(change([image for image in images if not is_b0(image)]), split, 2203), "t1")
    scans = loaded(split)
    assert_same_diffusion(scans.diffusion, expected)
    assert (len(scans.diffusion.bvals), scans.companions, severities(scans)["series_joined"]) == (17, (), "note")
    seen = inspected(split)
    assert (seen[2203]["role"], seen[2203]["volumes"], seen[2202]["role"]) == ("diffusion", 17, "part")


def test_philips_that_has_lost_its_gradients_is_not_also_called_incomplete(real, tmp_path):
    images = stripped(real.read("2mm-dwi", 2))
    add_tiny(save(images, tmp_path, DiffusionGradientOrientation=None), "t1")
    assert refusals(tmp_path).keys() == {"no_gradients"}


def test_a_b0_from_another_scan_is_named_but_not_joined_without_a_recorded_polarity(real, tmp_path):
    save(real.read("canon-ap", 4)[4:], tmp_path, 3)
    add_tiny(save(real.read("canon-pa", 4)[:4], tmp_path, 2), "t1")
    assert "series 2" in refusals(tmp_path)["no_b0"]


@pytest.mark.parametrize(("sign", "is_joined"), [(-1, True), (1, False)])
def test_a_b0_from_another_scan_is_joined_only_with_the_same_polarity(sign, is_joined, tmp_path):
    scans = tiny_scans(
        diffusion=tiny_diffusion(bvals=[1000] * 7), companions=(tiny_diffusion(2, [0], phase_sign=sign),)
    )
    write_study(scans, tmp_path, form="ge")
    if is_joined:
        assert (len(loaded(tmp_path).diffusion.bvals), severities(loaded(tmp_path))) == (8, {"series_joined": "review"})
    else:
        assert "series 3" in refusals(tmp_path)["no_b0"]


@pytest.mark.parametrize("name", ["mosaic-ap", pytest.param("xa-dwi-ap", marks=pytest.mark.validate), "uih-ap"])
def test_other_vendors_b0_in_a_series_of_its_own(real, name, tmp_path):
    images = real.read(name)
    save(images[:1], tmp_path, 2)
    add_tiny(save(images[1:], tmp_path, 3), "t1")
    assert_same_diffusion(loaded(tmp_path).diffusion, contents(real.folder(name))["diffusion"][0])


def move_to_series(paths, number):
    edit(paths, SeriesInstanceUID=f"1.2.3.{number}", SeriesNumber=number)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "philips-enhanced"])
def test_an_archive_that_cuts_every_series_into_pieces(study_in, form, tmp_path):
    study = study_in(form, tmp_path / "study")
    diffusion, t1 = (sorted((study / name).iterdir()) for name in ("diffusion", "t1"))
    move_to_series(diffusion[len(diffusion) // 3 :], 20)
    move_to_series(diffusion[-2:], 21)
    move_to_series(t1[3:], 10)
    read = load_study([study], tmp_path)
    assert_same_scans(read.scans, tiny_scans())
    assert len(read.source.t1_files) == len(t1)
    assert all(series.role != "set_aside" for series in read.source.series)


def test_a_segmentation_refers_to_each_series_of_a_split_t1(tmp_path):
    write_study(tiny_scans(t1=head()), tmp_path / "study", form="ge")
    move_to_series(sorted((tmp_path / "study" / "t1").iterdir())[10:], 10)
    study = load_study([tmp_path / "study"], tmp_path)
    assert write_outputs(small_result(study.scans.t1), study.source, ["pacs"], tmp_path / "out") == []
    (path,) = (tmp_path / "out" / "dicom" / "pacs" / "segmentation").iterdir()
    referred = pydicom.dcmread(path).ReferencedSeriesSequence
    assert sorted(len(series.ReferencedInstanceSequence) for series in referred) == [10, 18]


def test_the_node_waits_for_the_rest_of_a_split_scan(study_in, tmp_path):
    paths = sorted((study_in("ge", tmp_path / "study") / "diffusion").iterdir())
    move_to_series(paths[:5], 20)
    paths.pop(2).unlink()
    assert summarise_headers(map(read_header, tmp_path.rglob("*.dcm"))).awaited == (
        "the rest of series 2 with series 20",
    )


def test_both_polarities_in_one_series_become_two_scans(tmp_path):
    scans = tiny_scans(companions=(tiny_diffusion(2, [0, 0], phase_sign=1),))
    write_study(scans, tmp_path, form="siemens-mosaic")
    main = pydicom.dcmread(next((tmp_path / "diffusion").iterdir()))
    for number, path in enumerate(sorted((tmp_path / "companion-1").iterdir()), 9):
        edit([path], SeriesInstanceUID=main.SeriesInstanceUID, AcquisitionNumber=number, InstanceNumber=number)
    assert_same_scans(loaded(tmp_path), scans)


SAGITTAL = [0, 1, 0, 0, 0, -1]


def test_a_screen_save_in_ge_s_t1_is_left_out(real, tmp_path):
    images = real.read("ge-t1")
    picture = copied(images[0], InstanceNumber=131, ImageOrientationPatient=SAGITTAL)
    picture.ImageType = ["DERIVED", "SECONDARY", "SCREEN SAVE"]
    add_tiny(save([*images, picture], tmp_path), "diffusion")
    study = load_study([tmp_path], tmp_path)
    np.testing.assert_array_equal(study.scans.t1.data, contents(real.folder("ge-t1"))["t1"].data)
    assert (len(study.source.t1_files), severities(study.scans)) == (130, {"images_set_aside": "note"})
    (tmp_path / f"{images[-1].SOPInstanceUID}.dcm").unlink()
    assert refusals(tmp_path).keys() == {"incomplete_series"}


@pytest.mark.parametrize(
    ("attributes", "severity"),
    [
        ({"ImageType": ["DERIVED", "SECONDARY", "PROJECTION IMAGE"], "ImageOrientationPatient": None}, "note"),
        ({"ImageType": ["DERIVED", "SECONDARY", "OTHER"], "InstanceNumber": 99}, "note"),
        ({"SOPClassUID": uid.SecondaryCaptureImageStorage, "LossyImageCompression": "01"}, "note"),
        ({"ImageOrientationPatient": SAGITTAL}, "review"),
    ],
)
@pytest.mark.parametrize(("form", "series"), [("philips", "t1"), ("siemens", "diffusion"), ("canon", "diffusion")])
def test_other_stray_images(study_in, form, series, attributes, severity, tmp_path):
    study = study_in(form, tmp_path / "study")
    stray = study / series / "stray"
    stray.write_bytes((study / series / "00001.dcm").read_bytes())
    edit([stray], **{"SOPInstanceUID": "1.2.3", "InstanceNumber": 0, **attributes})
    scans = loaded(study)
    assert_same_scans(scans, tiny_scans())
    assert severities(scans).items() - {("gradient_polarity", "note")} == {("images_set_aside", severity)}


def test_a_picture_beside_an_enhanced_t1(study_in, tmp_path):
    study, classic = study_in("siemens-enhanced", tmp_path / "study"), study_in("siemens", tmp_path / "classic")
    t1, picture = pydicom.dcmread(study / "t1" / "00001.dcm"), (classic / "t1" / "00001.dcm").rename(study / "picture")
    identity = {"StudyInstanceUID": t1.StudyInstanceUID, "SeriesInstanceUID": t1.SeriesInstanceUID}
    edit([picture], ImageType=["DERIVED", "SECONDARY"], ImageOrientationPatient=SAGITTAL, **identity)
    assert_same_scans(loaded(study), tiny_scans())


def test_a_stray_picture_of_another_patient_is_a_refusal(study):
    stray = study / "t1" / "stray"
    stray.write_bytes((study / "t1" / "00001.dcm").read_bytes())
    edit([stray], SOPInstanceUID="1.2.3", PatientID="2", ImageType=["DERIVED", "SECONDARY", "SCREEN SAVE"])
    assert refusals(study).keys() == {"patient_mismatch"}
