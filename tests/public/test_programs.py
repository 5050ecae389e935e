"""Programs written from the docs of release cf8cec8. They use its names alone, and must never need a change."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest

from consult_node.job import run_job
from consult_node.request import JobRequest
from dicom_profiles.intake import load_study
from pipeline.analysis import analyse
from pipeline.corrections import align, steady
from pipeline.findings import Finding, Refusal, Status, UsageError
from pipeline.image import RAS_LPS, Image
from pipeline.nifti_input import load_scans
from pipeline.options import Options
from pipeline.result import Radiation, Result
from pipeline.side import Side
from pipeline.simulation import Artefacts, Head, Pose, Protocol, simulate


@pytest.fixture(scope="module")
def study():
    head = Head.varied(seed=4, left_ml_tp_mm=21, right_ml_tp_mm=32)
    protocol = replace(Protocol.coarse(), shells=((1000, 16),), reverse_b0s=1)
    return simulate(head, protocol, Artefacts(spoilt_volumes=1), seed=1, pose=Pose(degrees=(12, 0, 5)))


@pytest.fixture
def nifti(study, tmp_path):
    diffusion = study.scans.diffusion
    study.scans.t1.save(tmp_path / "t1.nii.gz")
    diffusion.image.save(tmp_path / "dwi.nii.gz")
    np.savetxt(tmp_path / "dwi.bval", diffusion.bvals[None])
    np.savetxt(tmp_path / "dwi.bvec", diffusion.bvecs.T)
    return tmp_path / "t1.nii.gz", tmp_path / "dwi.nii.gz"


def test_a_simulation_gives_its_truth(study):
    truth = study.truth
    left = truth.side(Side.LEFT)
    assert left.ml_tp_mm == pytest.approx(21, abs=0.2)
    assert np.isfinite([left.nml_tp_mm, left.ml_th_mm, left.ml_op_mm]).all()
    points = np.array([left.tip, left.temporal_pole, left.occipital_pole, left.horn_tip, left.lgn, truth.chiasm])
    assert truth.from_template(truth.to_template(points)) == pytest.approx(points, abs=0.1)
    assert truth.mask("optic_radiation_left").data.shape == study.scans.t1.data.shape
    assert "optic_tract_right" in truth.structures
    assert len(truth.fibres("meyer_left")) and truth.centre_line("optic_tract_right").shape[1] == 3
    assert truth.head_to_t1.shape == truth.diffusion_to_t1.shape == (4, 4)
    series = truth.diffusion
    assert len(series.spoilt_volumes) == 1 and len(series.motion) == len(series.eddy) == len(series.bvecs)
    assert series.clean.data.shape == study.scans.diffusion.image.data.shape
    assert series.displacement_mm(0, points).shape == points.shape
    assert all(hasattr(truth.reverse, name) for name in ("susceptibility_mm", "gain"))


def test_the_corrections_give_the_signal_at_points_of_the_t1(study):
    t1, fractions = study.scans.t1, study.truth.tissues()
    tissues = np.stack([fractions[name].data for name in ("fluid", "grey", "white")], axis=-1).astype(np.float32)
    brain = Image(tissues[..., 1:].sum(axis=-1) > 0.3, t1.affine)
    steps = []
    corrected = align(steady(study.scans, steps.append), t1, brain, Image(tissues, t1.affine), steps.append)
    signal = corrected.sample(study.truth.centre_line("direct_left"))
    assert "denoising" in steps
    assert signal[:, 0].mean() > 1.3 * signal[:, 1:].mean() > 0


def test_nifti_files_are_loaded_and_a_wrong_call_is_named(study, nifti):
    scans = load_scans(*nifti)
    assert scans.t1.data.sum() == pytest.approx(study.scans.t1.data.sum(), rel=1e-3)
    assert nibabel.load(nifti[0]).affine == pytest.approx(study.scans.t1.affine, abs=1e-4)
    assert list(np.diag(RAS_LPS)) == [-1, -1, 1, 1]
    with pytest.raises(UsageError, match="no method"):
        analyse(scans, Options(method="guess"))


def test_a_study_without_images_is_refused_by_the_loader_and_by_the_job(tmp_path):
    (tmp_path / "empty").mkdir()
    with pytest.raises(Refusal) as raised:
        load_study([tmp_path / "empty"], tmp_path)
    assert all(isinstance(finding, Finding) and finding.severity == "refused" for finding in raised.value.findings)
    request = JobRequest(tmp_path / "out", inputs=(tmp_path / "empty",), profiles=("pacs",), options=Options())
    assert run_job(request) == Status.REFUSED
    written = json.loads((tmp_path / "out/result.json").read_text())
    assert [one["code"] for one in written["findings"]] == [one.code for one in raised.value.findings]


def test_an_analysis_gives_the_figures_that_the_command_wrote(philips_run, tmp_path):
    steps = []
    scans = load_study([philips_run.study], tmp_path).scans
    result = analyse(scans, Options(cache=philips_run.cache, least_margin_mm=2, threads=2), progress=steps.append)
    assert isinstance(result, Result) and result.status == Status.REVIEW and steps
    assert all(finding.message for finding in result.findings)
    for side in ("left", "right"):
        radiation, written = result.radiations[side], philips_run.summary["optic_radiation"][side]
        assert isinstance(radiation, Radiation)
        assert (radiation.ml_tp_mm, radiation.nml_tp_mm) == (written["ml_tp_mm"], written["nml_tp_mm"])
        assert list(radiation.ml_tp_range_mm) == written["ml_tp_range_mm"]
        assert radiation.margin.data[radiation.tract.mask.data].all()
        assert [points.shape[1] for points in radiation.tract.streamlines] == [3] * written["streamlines"]
