"""Tests that each need a whole run of their own. Only `make validate` runs them."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom
import pytest

from consult_node.config.file import load_config
from consult_node.demo.loopback import HOST, free_port
from consult_node.edits.model import Edit, Kind
from consult_node.node import running_node
from dicom_profiles.synthetic import write_study
from pipeline.image import Image
from pipeline.side import Side
from pipeline.simulation import Head, Loop, Protocol, simulate
from tests.consult_node.rig.nodes import ROOT, write_config
from tests.consult_node.rig.peers import dcmtk, server, until
from tests.support.cranial_nerves import HEAD_WITH_MOVED_CHIASM, centre_line_error_mm, drawn_chiasm
from tests.support.segmentations import delivered_mask, write_segmentation

pytestmark = pytest.mark.validate
COMMAND = [sys.executable, "-m", "consult_node"]


@pytest.fixture(scope="module")
def simulation():
    """Return a study whose loops differ by 11 mm, so that a left–right swap shows."""
    return simulate(Head(left=Loop(32), right=Loop(21)), replace(Protocol.single_shell(30), reverse_b0s=1))


def assert_each_loop_on_its_side(simulation, out):
    """Assert that each SEG segment lies on its own side, with its tip within 3 mm of the true one."""
    summary = json.loads((out / "result.json").read_text())
    for side in Side:
        truth, points = simulation.truth.side(side), delivered_mask(out, side).occupied_points()
        assert np.all(points[:, 0] * side.sign > 0)
        assert truth.temporal_pole[1] - points[:, 1].max() == pytest.approx(truth.ml_tp_mm, abs=3)
        assert summary["optic_radiation"][side]["ml_tp_mm"] == pytest.approx(truth.ml_tp_mm, abs=3)


def test_voxels_stored_towards_the_right_through_run(simulation, tmp_path):
    write_study(simulation.scans, tmp_path / "study", t1_order="RPS", diffusion_order="RPS")
    subprocess.run([*COMMAND, "run", tmp_path / "study", "--out", tmp_path / "out"], check=True)
    assert_each_loop_on_its_side(simulation, tmp_path / "out")


def test_voxels_stored_towards_the_left_from_storescu_to_storescp(simulation, tmp_path):
    files = write_study(simulation.scans, tmp_path / "study", t1_order="LPS", diffusion_order="LPS")
    pacs, pacs_port, port = tmp_path / "pacs", free_port(), free_port()
    pacs.mkdir()
    destination = {"name": "pacs", "profile": "pacs", "ae_title": "PACS", "host": HOST, "port": pacs_port}
    config = write_config(tmp_path, destination, listener={"port": port, "quiet_seconds": 3})
    with (
        server([dcmtk("storescp"), "-od", pacs, pacs_port], pacs_port),
        server([*COMMAND, "serve", "--config", config], port),
    ):
        subprocess.run([dcmtk("storescu"), "-aec", "CONSULT", HOST, str(port), *files], check=True)
        until(lambda: list(pacs.iterdir()), every_seconds=1, patience_seconds=1200)
        (out,) = (path.parent for path in tmp_path.rglob("result.json"))
        until(lambda: len(list(pacs.iterdir())) == len(list((out / "dicom" / "pacs").rglob("*.dcm"))), 1, 300)
        until(lambda: all(path.stat().st_size for path in pacs.iterdir()))
    received = [pydicom.dcmread(path, stop_before_pixels=True) for path in pacs.iterdir()]
    assert {dataset.StudyInstanceUID for dataset in received} == {pydicom.dcmread(files[0]).StudyInstanceUID}
    classes = {dataset.SOPClassUID for dataset in received}
    assert {pydicom.uid.SegmentationStorage, pydicom.uid.SecondaryCaptureImageStorage} <= classes
    assert_each_loop_on_its_side(simulation, out)


def test_a_pushed_segmentation_and_a_reviewers_edit_each_run_the_study_again_with_their_chiasm(tmp_path):
    moved = simulate(HEAD_WITH_MOVED_CHIASM, replace(Protocol.single_shell(30), reverse_b0s=2), seed=0)
    dicom, port = tmp_path / "study", free_port()
    write_study(moved.scans, dicom, form="siemens-mosaic", t1_order="sagittal")
    drawn = write_segmentation({"Chiasm": drawn_chiasm(moved.truth)}, sorted(dicom.glob("t1/*")), tmp_path / "seg.dcm")
    destination = {"name": "pacs", "profile": "pacs", "folder": "pacs"}
    tables = {"listener": {"port": port, "quiet_seconds": 3}, "analysis": {"pathways": ["optic-nerve"]}}

    def result_of(path, number):
        subprocess.run([dcmtk("storescu"), "-R", "-aec", "CONSULT", "+sd", "+r", HOST, str(port), path], check=True)
        until(lambda: actions.list_jobs(outdated=True).total == number)
        return finished(actions.list_jobs().lines[0].job.id)

    def finished(job_id):
        until(lambda: actions.progress(job_id).job.finished, every_seconds=1, patience_seconds=1200)
        folder = actions.detail(job_id).result_folder
        return json.loads((folder / "result.json").read_text()), folder / "images" / "optic_chiasm.nii.gz"

    def assert_rerun_finds_the_chiasm(summary, mask):
        assert "denoising" not in summary["seconds"]
        assert any(roi["name"] == "chiasm" and roi["supplied"] for roi in summary["provenance"]["regions"])
        assert centre_line_error_mm(Image.load(mask), moved.truth, "optic_chiasm") <= 2

    with running_node(load_config(write_config(tmp_path, destination, **tables))) as actions:
        assert "denoising" in result_of(dicom, 1)[0]["seconds"]
        ball = Edit(kind=Kind.CHIASM, centre_ras_mm=tuple(moved.truth.chiasm + 1), radius_mm=5)
        assert_rerun_finds_the_chiasm(*finished(actions.edit(1, "reviewer", [ball])))
        assert_rerun_finds_the_chiasm(*result_of(drawn, 3))


def test_a_second_run_on_one_thread_gives_the_same_masks(philips_run, tmp_path):
    subprocess.run([*COMMAND, "run", philips_run.study, "--out", tmp_path, "--threads", "1"], check=True)
    for side in Side:
        first, second = (
            Image.load(out / "images" / f"optic_radiation_{side}.nii.gz") for out in (philips_run.out, tmp_path)
        )
        assert np.array_equal(first.data, second.data)


def build_wheel(folder):
    """Build a wheel from a clone of the checkout, and return its path."""
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "clone"], check=True)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, folder / "clone"], check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", [build_wheel, lambda _: f"git+{Path(ROOT).as_uri()}"], ids=["wheel", "git"])
def test_the_demo_works_installed_outside_the_checkout(tmp_path, source):
    programs = tmp_path / "environment" / "bin"
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    install = [programs / "pip", "install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([*install, source(tmp_path)], check=True)
    subprocess.run([programs / "consult-node", "demo", "--out", "demo"], cwd=tmp_path, check=True)
    path = tmp_path / "demo" / "result" / "result.json"
    assert all(json.loads(path.read_text())["optic_radiation"].values())
