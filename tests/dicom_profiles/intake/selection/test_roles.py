import numpy as np
import pytest
from pydicom import uid

from dicom_profiles.intake import load_study, read_header, summarise_headers
from dicom_profiles.source import PRODUCT
from dicom_profiles.synthetic import write_study
from tests.support.tiny_study import assert_same_scans, clone_series, edit, tiny_diffusion, tiny_scans


def loaded(folder):
    study = load_study([folder], folder)
    roles = {series.number: series for series in study.source.series}
    return study.scans, roles, {finding.code: finding for finding in study.scans.findings}


def original(*terms):
    return ["ORIGINAL", "PRIMARY", *terms]


@pytest.mark.parametrize(
    ("source", "attributes", "reason"),
    [
        ("t1", {"SeriesDescription": "AAHead_Scout"}, "localiser"),
        ("t1", {"ScanningSequence": ["SE", "IR"], "EchoTime": 390, "InversionTime": 1650}, "neither"),
        ("t1", {"ImageType": ["DERIVED", "PRIMARY", "MPR"]}, "MPR"),
        ("t1", {"ImageType": ["DERIVED", "SECONDARY", "OTHER"]}, "derived"),
        ("t1", {"ImageType": original("P", "ND")}, "phase"),
        ("t1", {"MRAcquisitionType": "2D"}, "2D"),
        ("t1", {"ManufacturerModelName": PRODUCT}, "coming back"),
        ("t1", {"SOPClassUID": uid.BasicTextSRStorage}, "Basic Text SR"),
        ("t1", {"SOPClassUID": uid.CTImageStorage, "PatientID": "stray"}, "CT"),
        ("diffusion", {"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "ADC", "MOSAIC"]}, "ADC"),
        ("diffusion", {"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "FA", "MOSAIC"]}, "FA"),
        ("diffusion", {"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "TRACEW", "MOSAIC"]}, "TRACEW"),
        ("diffusion", {"SamplesPerPixel": 3}, "colour"),
        ("diffusion", {}, "copy"),
        ("diffusion", {"AcquisitionTime": None}, "copy"),
    ],
)
def test_what_is_pushed_along_is_set_aside_with_its_reason(study, source, attributes, reason):
    clone_series(study / source, study / "extra", 9, **attributes)
    scans, roles, findings = loaded(study)
    assert (roles[9].role, findings) == ("set_aside", {})
    assert reason in roles[9].reason
    assert_same_scans(scans, tiny_scans())


@pytest.mark.parametrize(
    ("first", "second", "lack"),
    [
        ({}, {"ContrastBolusAgent": "Gadovist"}, "after contrast"),
        ({"SeriesDescription": "T1 pre-contrast"}, {"SeriesDescription": "T1 +C"}, "after contrast"),
        ({"ImageType": original("M", "DIS2D")}, {"ImageType": original("M", "ND", "NORM")}, "distortion"),
        ({"ImageType": original("M", "NORM", "DIS3D")}, {"ImageType": original("M", "DIS3D")}, "normalised"),
        ({}, {"PixelSpacing": [2, 2]}, "larger voxels"),
        ({"SeriesNumber": 12}, {}, "earlier"),
    ],
)
def test_the_rule_among_t1s(study, first, second, lack):
    clone_series(study / "t1", study / "second", 9, **second)
    edit((study / "t1").iterdir(), **first)
    scans, roles, findings = loaded(study)
    assert roles[9].role == "set_aside"
    assert lack in roles[9].reason
    assert findings.keys() == {"t1_choice"}
    assert f"series {first.get('SeriesNumber', 1)} is used" in findings["t1_choice"].message
    assert_same_scans(scans, tiny_scans())


@pytest.mark.parametrize(
    ("attributes", "code", "severity"),
    [
        ({"ContrastBolusAgent": "Dotarem"}, "t1_after_contrast", "review"),
        ({"ImageType": original("M", "ND")}, "t1_uncorrected", "note"),
        ({"ImageType": ["DERIVED", "PRIMARY", "M"]}, "derived_series", "review"),
        ({"FrameOfReferenceUID": "1.2.3", "PatientName": "SIMULATED^HEAD^^"}, "separate_sittings", "note"),
        ({"StudyInstanceUID": "1.2.3", "StudyDate": "20240101", "PatientBirthDate": ""}, "separate_sittings", "note"),
    ],
)
def test_an_imperfect_t1_alone_is_used_with_a_finding(study, attributes, code, severity):
    edit((study / "t1").iterdir(), **attributes)
    assert [(finding.code, finding.severity) for finding in loaded(study)[0].findings] == [(code, severity)]


def test_two_studies_without_an_identity_are_marked_for_review(study):
    edit(study.rglob("*.dcm"), PatientID="", PatientName="")
    edit((study / "t1").iterdir(), StudyInstanceUID="1.2.3")
    assert loaded(study)[2]["patient_unverified"].severity == "review"


def test_shells_reversed_b0s_and_repeats(tmp_path):
    companions = (
        tiny_diffusion(2, [5, *[2000] * 6]),
        tiny_diffusion(3, [10], phase_sign=1),
        tiny_diffusion(4, [0, 0], phase_sign=None, readout_s=None),
        tiny_diffusion(5, [0, *[2000] * 6], echo_time_s=0.1),
    )
    write_study(tiny_scans(companions=companions), tmp_path)
    scans, roles, _ = loaded(tmp_path)
    assert [roles[number].role for number in range(2, 7)] == [
        "diffusion",
        "shell",
        "reverse_phase",
        "companion",
        "companion",
    ]
    assert sorted(scan.name for scan in scans.companions) == [f"series {number}" for number in range(3, 7)]


def test_the_main_series_is_the_one_with_most_directions(tmp_path):
    write_study(tiny_scans(companions=(tiny_diffusion(2, [0, *[995, 1005] * 5]),)), tmp_path)
    assert loaded(tmp_path)[0].diffusion.name == "series 3"


def test_a_trace_inside_a_philips_series_is_dropped(tmp_path):
    diffusion = tiny_diffusion(bvals=[0, *[1000] * 8])
    diffusion.bvecs[-1] = 0
    write_study(tiny_scans(diffusion=diffusion), tmp_path, form="philips")
    found = loaded(tmp_path)[0].diffusion
    assert np.array_equal(found.image.data, diffusion.image.data[..., :-1])
    assert len(found.bvals) == 8


def test_a_broken_off_series_gives_way_to_its_repeat_but_not_to_a_shorter_one(tmp_path):
    scans = tiny_scans(diffusion=tiny_diffusion(1, [0, 0, 0, *[1000] * 7]))
    for folder, bvals in (("repeat", scans.diffusion.bvals), ("shorter", [0, *[1000] * 6])):
        write_study(tiny_scans(diffusion=scans.diffusion, companions=(tiny_diffusion(2, bvals),)), tmp_path / folder)
        for path in sorted((tmp_path / folder / "diffusion").iterdir())[5:]:
            path.unlink()
    found, _, findings = loaded(tmp_path / "repeat")
    assert (found.diffusion.name, findings["incomplete_series"].severity) == ("series 3", "review")
    refusals = summarise_headers(map(read_header, (tmp_path / "shorter").rglob("*.dcm"))).refusals
    assert [finding.code for finding in refusals] == ["incomplete_series"]


def test_only_our_results_coming_back(study):
    edit(study.rglob("*.dcm"), ManufacturerModelName=PRODUCT)
    seen = summarise_headers(map(read_header, study.rglob("*.dcm")))
    assert seen.only_ours
    assert not any(series.used for series in seen.series)
