import json

import numpy as np
import pytest

from pipeline.findings import Refusal
from pipeline.io.bids import load_session
from tests.pipeline.io.test_nifti import save
from tests.support.tiny_study import tiny_diffusion, tiny_field_map, tiny_scans

WRAP_HZ = 400.0
ECHOES = {"EchoTime1": 0.005, "EchoTime2": 0.005 + 1 / WRAP_HZ}


@pytest.fixture
def session(tmp_path):
    folder = tmp_path / "bids" / "sub-1" / "ses-a"
    for kind in ("anat", "dwi", "fmap"):
        (folder / kind).mkdir(parents=True)
    (save(folder / "dwi", name="sub-1_ses-a_dwi") / "t1.nii").rename(folder / "anat" / "sub-1_ses-a_T1w.nii")
    return folder


def load(session):
    workdir = session.parents[2] / "work"
    workdir.mkdir()
    return load_session(session, workdir)


def add(session, suffix, image, **sidecar):
    image.save(session / "fmap" / f"sub-1_ses-a_{suffix}.nii.gz")
    (session / "fmap" / f"sub-1_ses-a_{suffix}.json").write_text(json.dumps(sidecar))


def test_gradients_and_sidecars_are_inherited(session):
    root = session.parents[1]
    for extension in ("bval", "bvec", "json"):
        (session / "dwi" / f"sub-1_ses-a_dwi.{extension}").rename(root / f"dwi.{extension}")
    (root / "acq-other_dwi.json").write_text('{"PhaseEncodingDirection": "i"}')
    (session / "dwi" / "sub-1_ses-a_dwi.json").write_text('{"TotalReadoutTime": 0.07}')
    scan = load(session).diffusion
    np.testing.assert_allclose(scan.bvecs, tiny_diffusion().bvecs, atol=1e-5)
    assert (scan.phase_axis, scan.phase_sign, scan.readout_s) == (1, -1, 0.07)


def test_the_longest_run_leads_and_images_meant_for_other_runs_stay_out(session):
    save(session / "dwi", tiny_diffusion(2, (0, *[2000] * 9)), "sub-1_ses-a_run-2_dwi")
    b0 = tiny_diffusion(3, (0,)).image
    add(session, "dir-PA_epi", b0, PhaseEncodingDirection="j", IntendedFor="ses-a/dwi/sub-1_ses-a_run-2_dwi.nii.gz")
    add(session, "acq-f_dir-PA_epi", b0, IntendedFor=["bids::sub-1/ses-a/func/sub-1_ses-a_bold.nii.gz"])
    scans = load(session)
    assert [(len(s.bvals), s.phase_sign) for s in (scans.diffusion, *scans.companions)] == [(10, -1), (8, -1), (1, 1)]


@pytest.mark.parametrize("form", ["Hz", "rad/s", "radians", "signed", "unsigned", "two phases"])
def test_every_form_of_field_map_gives_hertz(form, session):
    magnitude = tiny_field_map().magnitude
    turns = np.linspace(-0.49, 0.49, magnitude.data.size, dtype=np.float32).reshape(magnitude.grid.shape)
    if form in ("Hz", "rad/s"):
        add(session, "magnitude", magnitude)
        add(session, "fieldmap", magnitude.with_data(turns * WRAP_HZ * (1 if form == "Hz" else 2 * np.pi)), Units=form)
    elif form == "two phases":
        add(session, "magnitude1", magnitude)
        for number, fraction in ((1, -0.5), (2, 0.5)):
            phase = magnitude.with_data(turns * fraction * 2 * np.pi)
            add(session, f"phase{number}", phase, EchoTime=ECHOES[f"EchoTime{number}"])
    else:
        add(session, "magnitude1", magnitude)
        stored = {"radians": turns * 2 * np.pi, "signed": turns * 8192, "unsigned": turns * 4096 + 2048}[form]
        add(session, "phasediff", magnitude.with_data(stored), **ECHOES)
    np.testing.assert_allclose(load(session).field_map.hz.data, turns * WRAP_HZ, atol=0.01)


def test_a_field_map_without_echo_times_is_left_out_with_a_finding(session):
    add(session, "magnitude1", tiny_field_map().magnitude)
    add(session, "phasediff", tiny_field_map().magnitude)
    scans = load(session)
    assert scans.field_map is None
    assert "echo times" in scans.findings[0].message


def test_of_several_t1s_the_last_without_contrast_serves(session):
    t1 = tiny_scans().t1
    (session / "anat" / "sub-1_ses-a_T1w.nii").unlink()
    for value, name in enumerate(("run-9", "run-10", "ce-gadolinium")):
        t1.with_data(t1.data * 0 + value).save(session / "anat" / f"sub-1_ses-a_{name}_T1w.nii")
    scans = load(session)
    assert (scans.t1.data.max(), [finding.code for finding in scans.findings]) == (1, ["several_t1"])


def test_a_session_without_a_t1_is_refused(session):
    (session / "anat" / "sub-1_ses-a_T1w.nii").unlink()
    with pytest.raises(Refusal) as refusal:
        load(session)
    assert [finding.code for finding in refusal.value.findings] == ["no_t1"]


def test_of_qsiprep_s_outputs_the_t1_in_the_patient_s_own_space_serves(session):
    t1, above = tiny_scans().t1, session.parent / "anat"
    (session / "anat" / "sub-1_ses-a_T1w.nii").unlink()
    above.mkdir()
    t1.save(above / "sub-1_space-ACPC_desc-preproc_T1w.nii.gz")
    t1.with_data(t1.data * 0).save(above / "sub-1_space-MNI152NLin2009cAsym_desc-preproc_T1w.nii.gz")
    for path in list((session / "dwi").iterdir()):
        path.rename(path.with_name(path.name.replace("_dwi", "_space-ACPC_desc-preproc_dwi")))
    scans = load(session)
    np.testing.assert_array_equal(scans.t1.data, t1.data)
    assert [finding.code for finding in scans.findings] == ["preprocessed_twice"]
