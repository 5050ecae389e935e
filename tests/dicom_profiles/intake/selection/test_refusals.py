import shutil

import numpy as np
import pydicom
import pytest
from pydicom import uid

from dicom_profiles.intake import load_study, read_header, summarise_headers
from dicom_profiles.intake.selection import checks
from dicom_profiles.synthetic import FORMS, write_study
from pipeline.findings import Refusal
from tests.support.tiny_study import edit, tiny_diffusion, tiny_scans


def refusal_of(folder):
    with pytest.raises(Refusal) as refusal:
        load_study([folder], folder)
    return {finding.code: finding.message for finding in refusal.value.findings if finding.severity == "refused"}


def files(folder):
    return sorted(folder.iterdir())


def shift(millimetres, axis):
    def change(dataset):
        along, down = np.reshape(dataset.ImageOrientationPatient, (2, 3))
        position = dataset.ImagePositionPatient + millimetres * (along, down, np.cross(along, down))[axis]
        dataset.ImagePositionPatient = position.round(5).tolist()

    return change


def test_an_empty_folder_lacks_both(tmp_path):
    assert refusal_of(tmp_path).keys() == {"no_t1", "no_diffusion"}


@pytest.mark.parametrize(
    ("series", "code", "awaited"), [("t1", "no_t1", "a 3D T1"), ("diffusion", "no_diffusion", "a diffusion series")]
)
def test_a_missing_series_is_awaited_and_refused(series, code, awaited, study):
    shutil.rmtree(study / series)
    assert refusal_of(study).keys() == {code}
    seen = summarise_headers(map(read_header, study.rglob("*.dcm")))
    assert (seen.awaited, seen.ready, seen.has_diffusion) == ((awaited,), False, series == "t1")


def test_three_directions_are_no_diffusion(tmp_path):
    write_study(tiny_scans(diffusion=tiny_diffusion(bvals=[0, 1000, 1000, 1000])), tmp_path)
    assert "only 3 gradient directions" in refusal_of(tmp_path)["no_diffusion"]


def test_no_b0(tmp_path):
    write_study(tiny_scans(diffusion=tiny_diffusion(bvals=[1000] * 7)), tmp_path)
    assert refusal_of(tmp_path).keys() == {"no_b0"}


@pytest.mark.parametrize("form", [form for form in FORMS if form != "philips-enhanced"])
def test_any_file_lost_from_the_middle_of_the_diffusion(study_in, form, tmp_path):
    study = study_in(form, tmp_path / "study")
    files(study / "diffusion")[6].unlink()
    assert refusal_of(study).keys() == {"incomplete_series"}
    assert summarise_headers(map(read_header, study.rglob("*.dcm"))).awaited == ("the rest of series 2",)


@pytest.mark.parametrize(
    ("form", "series", "lost"),
    [
        ("siemens-mosaic", "diffusion", slice(-1, None)),
        ("siemens-enhanced", "diffusion", slice(-1, None)),
        ("philips", "diffusion", slice(-5, None)),
        ("ge", "diffusion", slice(-5, None)),
        ("canon", "diffusion", slice(10, 15)),
        ("canon", "diffusion", slice(4, None, 5)),
        ("canon", "t1", slice(3, 4)),
        ("canon", "t1", slice(1, None, 2)),
        ("siemens", "t1", slice(0, 1)),
        ("philips", "t1", slice(-1, None)),
        ("ge", "t1", slice(-1, None)),
    ],
)
def test_whole_volumes_and_end_slices_that_leave_no_gap(study_in, form, series, lost, tmp_path):
    study = study_in(form, tmp_path / "study")
    for path in files(study / series)[lost]:
        path.unlink()
    assert refusal_of(study).keys() == {"incomplete_series"}


def test_a_full_count_of_files_proves_nothing(study_in, tmp_path):
    study = study_in("philips", tmp_path / "study")
    paths = files(study / "diffusion")
    shutil.copy(paths[7], paths[12])
    edit([paths[12]], SOPInstanceUID=uid.generate_uid(), InstanceNumber=13)
    assert refusal_of(study).keys() == {"incomplete_series"}


@pytest.mark.parametrize("form", ["siemens", "ge", "uih"])
def test_an_anonymiser_that_strips_private_attributes(study_in, form, tmp_path):
    study = study_in(form, tmp_path / "study")
    edit(
        study.rglob("*.dcm"),
        pydicom.Dataset.remove_private_tags,
        SeriesDescription="",
        ImageType=["ORIGINAL", "PRIMARY"],
    )
    assert "no_gradients" in refusal_of(study)


def test_a_stripped_mosaic_is_known_by_its_sequence_name(study):
    edit(
        files(study / "diffusion"),
        pydicom.Dataset.remove_private_tags,
        SeriesDescription="",
        ImageType=["ORIGINAL", "PRIMARY", "M", "MOSAIC"],
    )
    assert "no_gradients" in refusal_of(study)


def test_one_volume_without_its_gradient_is_not_taken_for_a_trace_or_a_b0(study_in, tmp_path):
    study = study_in("siemens", tmp_path / "study")
    edit(files(study / "diffusion")[10:15], pydicom.Dataset.remove_private_tags)
    assert refusal_of(study).keys() == {"no_gradients"}


def test_an_early_xa_classic_export_is_told_to_use_enhanced(study_in, tmp_path):
    study = study_in("siemens", tmp_path / "study")

    def split(dataset):
        dataset.SeriesInstanceUID = f"1.2.3.{dataset.AcquisitionNumber}"

    edit(files(study / "diffusion"), split, SoftwareVersions="syngo MR XA10")
    assert "Enhanced" in refusal_of(study)["no_gradients"]


@pytest.mark.parametrize("other", [{"PatientID": "2"}, {"PatientName": "Other^Head"}, {"PatientBirthDate": "19991231"}])
@pytest.mark.parametrize("changed", [slice(None), slice(3, 4)], ids=["series", "file"])
def test_two_patients(study, other, changed):
    edit(files(study / "diffusion")[changed], **other)
    refusal = refusal_of(study)
    assert refusal.keys() == {"patient_mismatch"}
    assert "Head" not in refusal["patient_mismatch"]


def test_a_sheared_t1(study):
    for number, path in enumerate(files(study / "t1")):
        edit([path], shift(0.2 * number, axis=1))
    assert refusal_of(study).keys() == {"sheared_series"}


def test_an_unevenly_spaced_t1(study):
    edit(files(study / "t1")[4:], shift(0.5, axis=2))
    assert refusal_of(study).keys() == {"uneven_spacing"}


def test_no_pixel_spacing_does_not_become_one_millimetre(study):
    edit(files(study / "t1"), PixelSpacing=None)
    assert "pixel spacing" in refusal_of(study)["damaged_file"]


def test_a_file_cut_short(study):
    path = files(study / "diffusion")[-1]
    path.write_bytes(path.read_bytes()[:-10])
    assert refusal_of(study).keys() == {"damaged_file", "incomplete_series"}


def test_damage_inside_compressed_pixels(study):
    def garble(dataset):
        dataset.compress(uid.JPEGLSLossless)
        dataset.PixelData = pydicom.encaps.encapsulate([bytes(100)])

    edit(files(study / "t1")[:1], garble)
    assert "cannot be decoded" in refusal_of(study)["damaged_file"]


def test_too_many_voxels(study, monkeypatch):
    monkeypatch.setattr(checks, "MAX_SERIES_VOXELS", 1000)
    assert refusal_of(study).keys() == {"too_large"}


def test_every_code_that_applies_is_reported(study_in, tmp_path):
    study = study_in("siemens", tmp_path / "study")
    files(study / "t1")[3].unlink()
    edit(files(study / "diffusion"), pydicom.Dataset.remove_private_tags, PatientID="2")
    assert refusal_of(study).keys() == {"incomplete_series", "no_gradients", "patient_mismatch"}
