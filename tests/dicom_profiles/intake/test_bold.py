"""BOLD series from DICOM: their volumes in order, their times, and what is refused."""

import json

import numpy as np
import pytest

from dicom_profiles.intake.bold import load_bold_dicom, slice_times_s
from dicom_profiles.intake.series.instances import group_series
from dicom_profiles.intake.study import read_headers
from pipeline.findings import Refusal, UsageError
from pipeline.functional.series.scan import BoldScan
from pipeline.image import Image
from tests.dicom_profiles.intake.real_series import dcm2niix
from tests.support.bold import write_bold
from tests.support.tiny_study import assert_same_image, noise, oblique

SCAN = BoldScan(noise(0, (4, 5, 3, 31), oblique((3, 3, 3.3))), 2.5, np.array([0, 1.6, 0.8]))


def test_a_run_is_read_from_among_a_studys_other_series(study, tmp_path):
    write_bold(SCAN, study / "bold")
    write_bold(SCAN, study / "corrected", number=10, ImageType=["ORIGINAL", "PRIMARY", "M", "MOCO"])
    scan = load_bold_dicom([study], tmp_path)
    assert_same_image(scan.image, SCAN.image)
    assert scan.repetition_s == 2.5 and scan.slice_times_s == pytest.approx(SCAN.slice_times_s)


def test_a_time_that_all_slices_share_is_no_slice_timing(tmp_path):
    write_bold(BoldScan(SCAN.image, 2), tmp_path / "bold")
    assert load_bold_dicom([tmp_path], tmp_path).slice_times_s is None


def test_a_lost_volume_is_refused(tmp_path):
    for path in write_bold(SCAN, tmp_path / "bold")[30:33]:
        path.unlink()
    with pytest.raises(Refusal, match="30 of 31 volumes"):
        load_bold_dicom([tmp_path], tmp_path)


def test_no_run_or_two_are_named(study, tmp_path):
    with pytest.raises(Refusal, match="No DICOM series has 30 volumes"):
        load_bold_dicom([study], tmp_path)
    for number in (9, 10):
        write_bold(SCAN, study / str(number), number=number)
    with pytest.raises(UsageError, match="series 9, series 10"):
        load_bold_dicom([study], tmp_path)


@pytest.mark.parametrize("name", ["mosaic-ap", "xa-dwi-ap"])
def test_slice_times_of_real_echo_planar_series_are_dcm2niixs(real, name, tmp_path):
    paths = read_headers([real.folder(name)], tmp_path)
    (series,), (converted,) = group_series(paths), dcm2niix(real.folder(name), tmp_path)
    expected = json.loads(converted.with_suffix(".json").read_text())["SliceTiming"]
    same_way = Image.load(converted).affine[:3, 2] @ series.stack.grid.affine[:3, 2] > 0
    found = slice_times_s(series.stack.volumes[3], paths, series.protocol.repetition_ms / 1000)
    assert found == pytest.approx(expected if same_way else expected[::-1], abs=0.01)
