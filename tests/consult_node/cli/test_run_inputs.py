"""Tests how `run` turns its arguments into the scans and options of the analysis."""

import sys
from dataclasses import replace

import pytest

from consult_node import cli, job
from consult_node.cohort.folder import fingerprint
from consult_node.request import JobRequest
from pipeline.options import Options
from tests.pipeline.io.test_nifti import save
from tests.support.tiny_study import tiny_diffusion


class Reached(BaseException):
    """Carries the arguments of the analysis past the command's handler for faults."""


@pytest.fixture
def call(monkeypatch, tmp_path, capsys):
    """Return the scans and options that reach the analysis, or the exit status and the message."""

    def reached(scans, options, progress, bold):
        raise Reached(scans, options)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["consult-node", *map(str, arguments)])
        with pytest.raises((Reached, SystemExit)) as end:
            cli.main()
        return end.value.args if end.type is Reached else (end.value.code, capsys.readouterr().err)

    monkeypatch.setattr(job, "analyse", reached)
    monkeypatch.chdir(tmp_path)
    return run


def add_session(root, *labels):
    folder = root.joinpath(*labels)
    for kind in ("anat", "dwi"):
        (folder / kind).mkdir(parents=True)
    name = "_".join(labels)
    (save(folder / "dwi", name=f"{name}_dwi") / "t1.nii").rename(folder / "anat" / f"{name}_T1w.nii")
    return folder


def test_dwi_can_be_repeated(call, tmp_path):
    save(save(tmp_path), tiny_diffusion(2, [0, 2000, 2000]), "shell")
    scans, options = call("run", "--t1", "t1.nii", "--dwi", "dwi.nii.gz", "--dwi", "shell.nii.gz", "--out", "out")
    assert [scan.bvals.max() for scan in (scans.diffusion, *scans.companions)] == [1000, 2000]
    assert not options.preprocessed


@pytest.mark.parametrize(
    ("arguments", "option"),
    [
        (["run", "--t1", "a.nii", "--dwi", "b.nii", "--t1=c.nii", "--out", "out"], "--t1"),
        (["run", ".", "--out", "a", "--out", "b"], "--out"),
        (["run", ".", "--out", "a", "--method", "consult", "--method", "contrack"], "--method"),
        (["batch", ".", "--out", "a", "--cores", "1", "--cores", "2"], "--cores"),
        (["check", "--config", "a.toml", "--config", "b.toml"], "--config"),
    ],
)
def test_no_option_with_one_value_is_silently_replaced(call, arguments, option):
    assert call(*arguments) == (2, f"{option} takes one value, and is given 2 times. Give it once.\n")


@pytest.mark.parametrize("given", ["bids/sub-1/ses-a", "bids/sub-1/ses-a/../ses-a/", "bids/sub-1", "bids"])
def test_a_bids_session_or_a_folder_with_just_one(call, given, tmp_path):
    session = add_session(tmp_path / "bids", "sub-1", "ses-a")
    (session / "dwi" / "sub-1_ses-a_dwi.bval").rename(tmp_path / "bids" / "dwi.bval")
    scans, options = call("run", given, "--out", "out", "--out", "out", "--preprocessed")
    assert (len(scans.diffusion.bvals), options.preprocessed) == (8, True)


def test_several_sessions_are_never_chosen_among(call, tmp_path):
    first, second = (add_session(tmp_path / "bids", "sub-1", session) for session in ("ses-a", "ses-b"))
    for inputs, cause in (([first.parent], "2 BIDS sessions"), ([first, second], "only input")):
        status, message = call("run", *inputs, "--out", "out")
        assert status == 2
        assert cause in message


def test_a_batch_runs_again_when_the_diffusion_is_called_preprocessed(tmp_path):
    request = JobRequest(tmp_path, (tmp_path,))
    assert fingerprint(request) != fingerprint(replace(request, options=Options(preprocessed=True)))
