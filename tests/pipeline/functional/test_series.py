"""Reading a BOLD series from NIfTI, and correcting its slice timing."""

import json

import nibabel
import numpy as np
import pytest

from pipeline.findings import Refusal, UsageError
from pipeline.functional.series.corrections import at_mid_volume, realign
from pipeline.functional.series.scan import BoldScan, load_bold
from pipeline.image import Image
from tests.support.tiny_study import assert_same_image, noise, oblique

SERIES = noise(0, (3, 4, 5, 30), oblique((2, 3, 4)))


def saved(path, step=1.0, unit="unknown", **sidecar):
    nifti = nibabel.Nifti1Image(SERIES.data, SERIES.affine)
    nifti.header.set_xyzt_units("mm", unit)
    nifti.header["pixdim"][4] = step
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nifti, path)
    if sidecar:
        path.with_suffix(".json").write_text(json.dumps(sidecar))
    return path


def test_the_repetition_time_comes_from_a_sidecar_or_else_the_header(tmp_path):
    assert load_bold(saved(tmp_path / "a.nii", 2730, "msec")).repetition_s == pytest.approx(2.73)
    assert load_bold(saved(tmp_path / "b.nii", 1, "sec", RepetitionTime=2)).repetition_s == 2
    (tmp_path / "task-v_bold.json").write_text('{"RepetitionTime": 3}')
    assert load_bold(saved(tmp_path / "sub-1" / "func" / "sub-1_task-v_bold.nii")).repetition_s == 3


def test_slices_along_another_axis_keep_their_place_and_their_times(tmp_path):
    sidecar = {"RepetitionTime": 2, "SliceTiming": [0, 1, 0.5], "SliceEncodingDirection": "i-"}
    scan = load_bold(saved(tmp_path / "bold.nii", **sidecar))
    assert scan.image.data.shape[2] == 3 and scan.slice_times_s.tolist() == [0.5, 1, 0]
    assert_same_image(scan.image, SERIES)


@pytest.mark.parametrize(
    ("sidecar", "cause"),
    [
        ({}, "no repetition time"),
        ({"RepetitionTime": 2000}, "no repetition time"),
        ({"RepetitionTime": 2, "SliceTiming": [0, 400, 800, 1200, 1600]}, "must be 5 times between 0 and 2"),
    ],
)
def test_times_are_never_guessed(tmp_path, sidecar, cause):
    with pytest.raises(UsageError, match=cause):
        load_bold(saved(tmp_path / "bold.nii", **sidecar))


def test_a_short_or_a_blank_series_is_refused():
    with pytest.raises(Refusal, match="has 10"):
        BoldScan(SERIES.with_data(SERIES.data[..., :10]), 2)
    with pytest.raises(Refusal, match="no head"):
        realign(BoldScan(SERIES.with_data(np.zeros_like(SERIES.data)), 2))


def test_slice_timing_brings_every_slice_to_the_middle_of_its_volume():
    slice_times_s = np.array([0, 1.2, 0.4, 1.6, 0.8])
    acquired = np.sin((2 * np.arange(40) + slice_times_s[:, None]) / 4)
    scan = BoldScan(Image(np.tile(acquired, (2, 2, 1, 1)), np.eye(4)), 2, slice_times_s)
    assert np.abs(at_mid_volume(scan) - np.sin(scan.times_s / 4))[..., 1:-1].max() < 0.005
