"""A series is known by its settings, whatever its description: MP2RAGE, field maps and reversed b0."""

import numpy as np
import pydicom
import pytest

from dicom_profiles.intake import load_study
from dicom_profiles.synthetic import write_study
from tests.dicom_profiles.intake.real_series import (
    SAFE_PRIVATE,
    add_tiny,
    contents,
    inspected,
    loaded,
    refusals,
    save,
    severities,
    stripped,
)
from tests.support.tiny_study import assert_same_image, clone_series, edit, tiny_diffusion, tiny_field_map, tiny_scans

XA_FIELD_MAP = ("xa30-fieldmap-echo1", "xa30-fieldmap-echo2", "xa30-fieldmap-phase")
MP2RAGE = {
    "INV1": (822, ["ORIGINAL", "PRIMARY", "M", "ND", "NORM"]),
    "INV2": (2500, ["ORIGINAL", "PRIMARY", "M", "ND", "NORM"]),
    "UNI_Images": (0, ["DERIVED", "PRIMARY", "M", "ND", "UNI"]),
}


def roles(folder):
    return {number: series["role"] for number, series in inspected(folder).items()}


def save_mp2rage(real, folder, prefix, names=tuple(MP2RAGE)):
    images = stripped(real.read("ge-t1", 4))
    settings = {"Manufacturer": "SIEMENS", "SequenceName": "*tfl3d1_16", "ScanningSequence": ["GR", "IR"]}
    settings |= {"RepetitionTime": 5000, "EchoTime": 3.1, "ProtocolName": None}
    for number, name in enumerate(names, 1):
        inversion_ms, image_type = MP2RAGE[name]
        description = prefix and prefix + name
        save(
            images,
            folder,
            number,
            InversionTime=inversion_ms,
            ImageType=image_type,
            SeriesDescription=description,
            **settings,
        )
    add_tiny(folder, "diffusion")


@pytest.mark.parametrize("prefix", ["t1_mp2rage_sag_p3_iso_", ""])
def test_of_an_mp2rage_the_uniform_image_is_the_t1(real, prefix, tmp_path):
    save_mp2rage(real, tmp_path, prefix)
    assert roles(tmp_path) == {1: "set_aside", 2: "set_aside", 3: "t1", 102: "diffusion"}


def test_an_mp2rage_without_its_uniform_image_is_no_t1(real, tmp_path):
    save_mp2rage(real, tmp_path, "", ("INV1", "INV2"))
    assert "UNI" in refusals(tmp_path)["no_t1"]


def test_a_first_inversion_with_the_timing_of_an_mprage_is_known_by_the_second(study_in, tmp_path):
    study = study_in("philips", tmp_path / "study")
    clone_series(study / "t1", study / "second", 8, InversionTime=2700)
    clone_series(study / "t1", study / "uniform", 9, InversionTime=None, ImageType=["DERIVED", "PRIMARY", "M"])
    assert roles(study) == {1: "set_aside", 2: "diffusion", 8: "set_aside", 9: "t1"}


@pytest.mark.parametrize("description", ["", "T1 1mm iso FA 8", "for DTI and field map, after FLAIR"])
@pytest.mark.parametrize("name", ["ge-t1", "2mm-t1"])
def test_a_t1_by_its_settings_alone(real, name, description, tmp_path):
    images = stripped(real.read(name, 3))
    save(images, tmp_path, 1, SeriesDescription=description, ProtocolName=None, ImageType=["DERIVED", "PRIMARY", "M"])
    assert roles(tmp_path) == {1: "t1"}


@pytest.mark.parametrize(("name", "slices", "b0"), [("xa-dwi-pa", None, slice(1)), ("2mm-dwi", 3, slice(0, None, 17))])
def test_a_b0_series_by_its_settings_alone(real, name, slices, b0, tmp_path):
    images = stripped(real.read(name, slices)[b0])
    add_tiny(
        save(images, tmp_path, 5, SeriesDescription="", ProtocolName=None, NumberOfTemporalPositions=1), "diffusion"
    )
    assert roles(tmp_path)[5] == "companion"


@pytest.mark.parametrize("keep", [None, SAFE_PRIVATE, ()], ids=["all", "safe", "none"])
@pytest.mark.parametrize(
    ("names", "wrap_hz"),
    [
        (("philips-b0map",), 1000),
        (("ge-b0map",), 1000 / 2.304),
        (XA_FIELD_MAP, 1000 / 2.46),
        pytest.param(("xa-fieldmap-magnitude", "xa-fieldmap-phase"), 1000 / 2.46, marks=pytest.mark.validate),
    ],
)
def test_field_maps_in_hertz_and_with_a_series_for_each_echo(real, names, wrap_hz, keep, tmp_path):
    for name in names:
        save(real.read(name) if keep is None else stripped(real.read(name), keep), tmp_path / "map")
    assert set(roles(tmp_path).values()) == {"field_map"}
    field = contents(tmp_path)["field_map"]
    assert field.wrap_hz == pytest.approx(wrap_hz, rel=1e-3)
    assert field.sign_is_known == (names != ("ge-b0map",))
    head = field.magnitude.data > np.percentile(field.magnitude.data, 85)
    assert_same_image(field.hz, contents(*map(real.folder, names))["field_map"].hz)
    assert np.median(np.abs(np.diff(field.hz.data, axis=0))[head[1:]]) < 0.02 * wrap_hz


def test_many_siemens_spin_echo_b0_without_b_values_are_a_reverse_series(tmp_path):
    write_study(tiny_scans(companions=(tiny_diffusion(2, [0] * 8, phase_sign=1),)), tmp_path, form="siemens-enhanced")

    def without_b_values(image):
        for frame in image.PerFrameFunctionalGroupsSequence:
            del frame.MRDiffusionSequence
            frame.MRImageFrameTypeSequence[0].FrameType[2] = "M"

    edit((tmp_path / "companion-1").iterdir(), without_b_values, EchoPulseSequence="GRADIENT", SeriesDescription="")
    assert roles(tmp_path)[3] == "reverse_phase"


def test_ge_s_volumes_are_told_apart_by_their_values_if_their_order_is_another(real, tmp_path):
    images = real.read("ge-b0map")
    for image in images:
        image.InstanceNumber = (image.InstanceNumber + 15) % 32 + 1
    found, expected = (contents(folder)["field_map"] for folder in (save(images, tmp_path), real.folder("ge-b0map")))
    assert_same_image(found.hz, expected.hz)


def save_echoes(real, folder, without=None):
    images = real.read("2mm-fieldmap", 3)
    for number, part in enumerate([(2.3, "M"), (4.6, "M"), (2.3, "P"), (4.6, "P")], 1):
        chosen = [image for image in images if (round(image.EchoTime, 1), image.ImageType[3]) == part]
        if part != without:
            save(chosen, folder, number, SeriesDescription="", ProtocolName=None)
    return folder


def test_a_philips_field_map_with_a_series_for_each_echo_and_component(real, tmp_path):
    expected = contents(save(real.read("2mm-fieldmap", 3), tmp_path / "whole"))["field_map"]
    split = save_echoes(real, tmp_path / "split")
    assert list(roles(split).values()) == ["field_map"] * 4
    assert_same_image(contents(split)["field_map"].hz, expected.hz)


@pytest.mark.parametrize("without", [(4.6, "P"), (2.3, "P")])
def test_the_phase_of_one_echo_is_not_taken_for_a_difference(real, without, tmp_path):
    add_tiny(save_echoes(real, tmp_path, without), "t1", "diffusion")
    scans = loaded(tmp_path)
    assert (scans.field_map, severities(scans)) == (None, {"series_unused": "note"})


def test_a_phase_in_another_unit_is_left_out_with_a_finding(tmp_path):
    write_study(tiny_scans(field_map=tiny_field_map()), tmp_path, form="ge")
    edit(
        (path for path in (tmp_path / "field-map").iterdir() if "P" in pydicom.dcmread(path).ImageType),
        RescaleType="rad",
    )
    study = load_study([tmp_path], tmp_path)
    assert (study.scans.field_map, severities(study.scans)) == (None, {"signal_mismatch": "review"})
