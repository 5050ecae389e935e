"""Every real series against dcm2niix: voxels, positions, b-values, gradients, phase encoding and readout time."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pipeline.core.scans import DiffusionScan
from pipeline.image import Image
from pipeline.io.gradient_files import read_bvecs
from tests.dicom_profiles.intake.real_series import FOLDERS, contents, dcm2niix, save
from tests.support.tiny_study import assert_same_diffusion, assert_same_image

T1S = [name for name in FOLDERS if "t1" in name]
FIELD_MAPS = [
    ("philips-b0map",),
    ("ge-b0map",),
    ("2mm-fieldmap",),
    ("xa-fieldmap-magnitude", "xa-fieldmap-phase"),
    ("xa30-fieldmap-echo1", "xa30-fieldmap-echo2", "xa30-fieldmap-phase"),
]
DIFFUSION = [name for name in FOLDERS if name not in T1S and not any(name in names for names in FIELD_MAPS)]


def sidecar_of(path):
    return json.loads(path.with_suffix(".json").read_text())


def as_scan(path):
    """Take dcm2niix's files as they are, without the checks of our own NIfTI reader."""
    image, sidecar = Image.load(path), sidecar_of(path)
    bvals, bvecs = np.zeros(image.data.shape[3]), np.zeros((image.data.shape[3], 3))
    if path.with_suffix(".bval").exists():
        bvals = np.loadtxt(path.with_suffix(".bval"))
        bvecs = read_bvecs(path.with_suffix(".bvec"), bvals, image.affine)
    direction = sidecar.get("PhaseEncodingDirection")
    return DiffusionScan(
        image,
        bvals,
        bvecs,
        phase_axis="ijk".index((direction or sidecar["PhaseEncodingAxis"])[0]),
        phase_sign=direction and (-1 if "-" in direction else 1),
        readout_s=sidecar.get("TotalReadoutTime", sidecar.get("EstimatedTotalReadoutTime")),
    )


def assert_same_but_for_scale(found, expected):
    """Of a Philips image that is not diffusion, dcm2niix undoes the display scale, on which nothing here depends."""
    assert_same_image(found, expected.with_data(expected.data * (found.data.max() / expected.data.max())), atol=0.01)


@pytest.mark.parametrize("name", DIFFUSION)
def test_diffusion(real, name, tmp_path):
    found = contents(real.folder(name))["diffusion"]
    # It also writes Philips' series with the trace, under a name of its own.
    expected = [as_scan(path) for path in dcm2niix(real.folder(name), tmp_path) if "ADC" not in path.name]
    if name == "canon-ap":
        expected[0].bvecs[:, 2] *= -1  # It gives AP the table of PA. The fibres show which is right.
    for ours, theirs in _paired(found, expected):
        np.testing.assert_allclose(ours.bvals, theirs.bvals, rtol=1e-5, atol=1e-5)  # it writes six digits
        assert_same_diffusion(ours, replace(theirs, bvals=ours.bvals))
        assert (ours.phase_sign is None) == (theirs.phase_sign is None)
        # Both estimate Philips' time from the fat shift: it counts the gaps between echoes, and we those between lines.
        tolerance = 0.02 if ours.phase_sign is None and "uih" not in name else 1e-4
        assert ours.readout_s == (theirs.readout_s and pytest.approx(theirs.readout_s, rel=tolerance))


def _paired(found, expected):
    """The two polarities of one series are matched by their voxels."""
    return zip(*(sorted(scans, key=lambda scan: scan.image.data.max()) for scans in (found, expected)), strict=True)


def test_ge_s_readout_time_goes_with_the_stored_matrix(real):
    assert contents(real.folder("ge-dwi"))["diffusion"][0].readout_s == pytest.approx(0.1255, abs=5e-5)


def test_uih_s_readout_time_goes_with_the_stored_matrix(real, tmp_path):
    save(real.read("uih-ap"), tmp_path, AcquisitionMatrix=[32, 0, 0, 32])
    assert contents(tmp_path)["diffusion"][0].readout_s == pytest.approx(0.021 * 63 / 31)


def test_ge_s_polarity_before_the_standard_attribute(real, tmp_path):
    save(real.read("ge-dwi"), tmp_path, RectilinearPhaseEncodeReordering=None)
    assert [contents(folder)["diffusion"][0].phase_sign for folder in (tmp_path, real.folder("ge-dwi"))] == [1, 1]


@pytest.mark.parametrize("name", T1S)
def test_t1(real, name, tmp_path):
    (converted,) = dcm2niix(real.folder(name), tmp_path)
    assert_same_but_for_scale(contents(real.folder(name))["t1"], Image.load(converted))


@pytest.mark.parametrize("names", FIELD_MAPS, ids=lambda names: names[0])
def test_field_map(real, names, tmp_path):
    found = contents(*map(real.folder, names))["field_map"]
    paths = []
    for name in names:
        (tmp_path / name).mkdir()
        paths += dcm2niix(real.folder(name), tmp_path / name)
    in_hertz = [path for path in paths if "fieldmaphz" in path.name]
    phases = [path for path in paths if "_ph" in path.name]
    magnitudes = [path for path in paths if path not in in_hertz + phases]
    assert_same_but_for_scale(found.magnitude, Image.load(magnitudes[0]))
    if in_hertz:
        assert_same_image(found.hz, Image.load(in_hertz[0]), atol=0.2)
        return
    first_s, second_s = (sidecar_of(path)["EchoTime"] for path in magnitudes)
    assert found.wrap_hz == pytest.approx(1 / (second_s - first_s))
    images = [Image.load(path).ordered_like(found.hz.affine) for path in phases]
    np.testing.assert_allclose(images[0].affine, found.hz.affine, atol=1e-3)
    radians = images[1].data - images[0].data if len(images) == 2 else images[0].data * np.pi / 4096
    assert np.abs(np.angle(np.exp(1j * (2 * np.pi * found.hz.data / found.wrap_hz - radians)))).max() < 0.01
