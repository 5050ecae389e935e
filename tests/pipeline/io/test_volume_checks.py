"""Tests of the checks of labels against pixels, through NIfTI files and on simulated heads."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.findings import Refusal, UsageError
from pipeline.io.nifti import load_scans
from pipeline.io.volume_checks import check_volumes
from pipeline.io.volume_checks.thumbnails import with_volumes
from pipeline.simulation import Artefacts, Head, Protocol, simulate
from tests.pipeline.io.test_nifti import load, save
from tests.support.tiny_study import assert_same_diffusion, tiny_diffusion


@pytest.fixture(scope="module")
def scans():
    protocol = replace(Protocol.coarse(), shells=((1000, 8), (3000, 8)), b0s=3, voxel_mm=4.0, reverse_b0s=2)
    return simulate(Head(), protocol, Artefacts.typical(1)).scans


def changed(scan, volume, change):
    data = scan.image.data.copy()
    data[..., volume] = change(data[..., volume])
    return replace(scan, image=scan.image.with_data(data))


def codes(findings):
    return [(finding.code, finding.severity) for finding in findings]


def test_motion_distortion_and_dropouts_change_nothing(scans):
    assert check_volumes(scans.diffusion) == ([scans.diffusion], [])
    assert check_volumes(scans.companions[0], scans.diffusion) == ([scans.companions[0]], [])


def test_mirrored_gradients_in_a_symmetric_head_are_no_flip():
    scan = simulate(Head(), replace(Protocol.single_shell(30), voxel_mm=4.0, t1_voxel_mm=2.0)).scans.diffusion
    assert check_volumes(scan) == ([scan], [])


def test_a_b0_with_a_b_value_and_no_vector_in_a_nifti_file(scans, tmp_path):
    scan = scans.diffusion
    bvals = scan.bvals.copy()
    bvals[np.flatnonzero(scan.is_b0)[1:]] = 3000
    scan = replace(scan, image=scan.image.canonical(), phase_axis=1)
    read = load(save(tmp_path, replace(scan, bvals=bvals)))
    np.testing.assert_array_equal(read.diffusion.bvals, scan.bvals)
    assert codes(read.findings) == [("b0_relabelled", "note")]


def test_of_two_b0_scales_that_both_fit_neither_is_certain(scans):
    b0s = np.flatnonzero(scans.diffusion.is_b0)
    scan = changed(scans.diffusion, b0s[1], lambda volume: 1.6 * volume)
    (corrected,), findings = check_volumes(with_volumes(scan, np.arange(len(scan.bvals)) != b0s[2]))
    assert codes(findings) == [("b0_rescaled", "review")]
    assert corrected.image.data[..., b0s[1]].mean() == pytest.approx(scan.image.data[..., b0s[0]].mean(), rel=0.05)


def test_a_weighted_volume_that_is_labelled_b0_is_left_out(scans):
    scan = scans.diffusion
    chosen = np.arange(len(scan.bvals)) == np.argmax(scan.bvals == 1000)
    (corrected,), findings = check_volumes(replace(scan, bvals=scan.bvals * ~chosen))
    np.testing.assert_array_equal(corrected.bvals, scan.bvals[~chosen])
    assert codes(findings) == [("signal_mismatch", "review")]


def test_a_flipped_b0_among_others_becomes_a_series_without_polarity(scans):
    scan, last_b0 = scans.diffusion, np.flatnonzero(scans.diffusion.is_b0)[-1]
    (main, flipped_back), findings = check_volumes(
        changed(scan, last_b0, lambda volume: np.flip(volume, scan.phase_axis))
    )
    assert (len(main.bvals), flipped_back.phase_sign) == (len(scan.bvals) - 1, None)
    np.testing.assert_array_equal(flipped_back.image.data[..., 0], scan.image.data[..., last_b0])
    assert codes(findings) == [("flipped_volumes", "review")]


def test_a_b0_in_a_file_of_its_own_is_joined_only_with_the_same_polarity(tmp_path):
    scan = tiny_diffusion()
    save(save(tmp_path, with_volumes(scan, ~scan.is_b0)), with_volumes(scan, scan.is_b0), "b0")
    read = load(tmp_path, tmp_path / "b0.nii.gz")
    assert_same_diffusion(read.diffusion, scan)
    assert (read.companions, codes(read.findings)) == ((), [("series_joined", "review")])
    (tmp_path / "b0.json").write_text('{"PhaseEncodingDirection": "j", "TotalReadoutTime": 0.04}')
    with pytest.raises(Refusal, match="Those in companion 1"):
        load(tmp_path, tmp_path / "b0.nii.gz")


def test_one_file_given_twice(tmp_path):
    with pytest.raises(UsageError, match="given twice"):
        load(save(tmp_path), tmp_path / "dwi.nii.gz")


def test_the_hcp_s_file_names_and_an_echo_spacing(tmp_path):
    save(tmp_path, name="data")
    (tmp_path / "data.bval").rename(tmp_path / "bvals")
    (tmp_path / "data.bvec").rename(tmp_path / "bvecs")
    (tmp_path / "data.json").write_text('{"PhaseEncodingDirection": "j-", "EffectiveEchoSpacing": 0.005}')
    scan = load_scans(tmp_path / "t1.nii", tmp_path / "data.nii.gz").diffusion
    assert_same_diffusion(scan, tiny_diffusion())
    assert scan.readout_s == pytest.approx(0.045)
    (tmp_path / "data.json").write_text('{"PhaseEncodingDirection": "j-", "EffectiveEchoSpacing": "n/a"}')
    assert "EffectiveEchoSpacing" in load_scans(tmp_path / "t1.nii", tmp_path / "data.nii.gz").findings[0].message
