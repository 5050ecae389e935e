"""Every vendor's form comes back as it was written, and dcm2niix reads the same from it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dicom_profiles.intake import load_study
from dicom_profiles.synthetic import FORMS, write_study
from pipeline.io.nifti import load_scans
from tests.support.tiny_study import (
    assert_same_diffusion,
    assert_same_image,
    assert_same_scans,
    edit,
    tiny_diffusion,
    tiny_field_map,
    tiny_scans,
)


@pytest.mark.parametrize("form", FORMS)
def test_a_whole_study_comes_back(form, tmp_path):
    scans = tiny_scans(companions=(tiny_diffusion(2, [0, 5], phase_sign=1),), field_map=tiny_field_map())
    write_study(scans, tmp_path, form=form)
    study = load_study([tmp_path], tmp_path)

    assert_same_scans(study.scans, scans)
    diffusion = study.scans.diffusion
    assert diffusion.image.data.dtype == np.float32
    assert diffusion.echo_time_s == pytest.approx(0.085)
    assert (diffusion.phase_sign is None) == form.startswith(("philips", "canon"))
    assert diffusion.readout_s == (None if form == "canon" else pytest.approx(0.04, rel=1e-3))
    assert study.scans.field_map.wrap_hz == pytest.approx(400)
    assert_same_image(study.scans.field_map.hz, scans.field_map.hz, atol=0.02)
    assert [finding.code for finding in study.scans.findings] == ["gradient_polarity"] * (form == "canon")
    second = "companion" if diffusion.phase_sign is None else "reverse_phase"
    assert [series.role for series in study.source.series] == ["t1", "diffusion", second, "field_map"]


@pytest.mark.parametrize("order", ["axial", "LPI", "sagittal", "PIL", "coronal", "LIA"])
@pytest.mark.parametrize("phase_axis", [0, 1], ids=["row", "column"])
@pytest.mark.parametrize("form", ["ge", "canon", "uih", "uih-grid", "siemens-mosaic"])
def test_dcm2niix_reads_the_same_in_any_plane(form, order, phase_axis, tmp_path):
    codes = {"axial": "LPS", "sagittal": "PIR", "coronal": "LIP"}.get(order, order)
    diffusion = tiny_diffusion(phase_axis="RLAPSI".index(codes[phase_axis]) // 2)
    scans = tiny_scans(diffusion=diffusion)
    write_study(scans, tmp_path, form=form, diffusion_order=order, t1_order=order)
    found = load_study([tmp_path], tmp_path).scans
    assert_same_scans(found, scans)
    is_unproven = form in ("ge", "canon") and (phase_axis == 0 or not codes.startswith("LP"))
    assert [finding.code for finding in found.findings if finding.severity == "review"] == [
        "gradient_convention"
    ] * is_unproven

    for name in ("t1", "diffusion"):
        command = [Path(sys.executable).with_name("dcm2niix"), "-x", "i", "-o", tmp_path, "-f", name, tmp_path / name]
        subprocess.run(command, check=True, capture_output=True)
    assert_same_diffusion(load_scans(tmp_path / "t1.nii", tmp_path / "diffusion.nii").diffusion, diffusion)


def test_fractions_and_hertz_come_back_through_an_enhanced_t1(tmp_path):
    scans = tiny_scans(field_map=tiny_field_map(wrap_hz=None))
    scans.t1.data[...] = scans.t1.data / 1000 - 0.1
    write_study(scans, tmp_path, enhanced_t1=True)
    study = load_study([tmp_path], tmp_path)
    assert len(study.source.t1_files) == 1
    assert_same_image(study.scans.t1, scans.t1, atol=1e-4)
    assert_same_image(study.scans.field_map.hz, scans.field_map.hz, atol=0.02)


def test_ge_records_lower_shells_as_shorter_gradients(tmp_path):
    scans = tiny_scans(diffusion=tiny_diffusion(bvals=[0, 500, 500, 500, 2000, 2000, 2000, 2000]))
    write_study(scans, tmp_path, form="ge")

    def as_scanner(image):
        if bvalue := image[0x00431039].value[0]:
            image[0x00431039].value = [1_000_002_000, 8, 0, 0]
            for tag in (0x001910BB, 0x001910BC, 0x001910BD):
                image[tag].value = f"{image[tag].value * (bvalue / 2000) ** 0.5:.6f}"

    edit((tmp_path / "diffusion").iterdir(), as_scanner)
    assert_same_scans(load_study([tmp_path], tmp_path).scans, scans)
