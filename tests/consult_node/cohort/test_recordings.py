"""`batch` finds BOLD and EEG in BIDS sessions, and their measures join the table."""

import csv
import sys
from types import SimpleNamespace

import pytest

from consult_node.cohort.batch import Batch, run_batch
from consult_node.cohort.folder import CohortFolder
from consult_node.cohort.members import find_members
from consult_node.cohort.recordings.finding import find_recordings
from consult_node.cohort.recordings.job import analyse
from consult_node.cohort.recordings.progress import Recordings
from consult_node.cohort.summary.outcome import NOT_RUN
from consult_node.cohort.summary.table import write_table
from consult_node.runtime.child import End, Outcome
from pipeline.findings import UsageError
from tests.consult_node.cohort.stand_in import BIDS_JOB
from tests.consult_node.functional.eeg.simulated import signals, write_brainvision


def session(cohort, subject, *files):
    for name in ("anat/T1w.nii", *files):
        path = cohort / subject / name.replace("/", f"/{subject}_")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return cohort / subject


def rows_of(out):
    with (out / "cohort.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_runs_are_chosen_by_their_task_and_the_others_get_a_note(tmp_path):
    runs = ("Hemifield_run-9", "Hemifield_run-10", "motor", "objects", "wedge")
    eeg = [f"eeg/task-{task}_eeg.edf" for task in ("restEC", "eyesopen", "oddball")]
    folder = session(tmp_path, "sub-1", *(f"func/task-{run}_bold.nii.gz" for run in runs), *eeg)
    for task in ("Hemifield", "motor", "objects"):
        (tmp_path / f"task-{task}_events.tsv").touch()
    found, notes = find_recordings(folder, {"objects": "blocks"})
    assert set(found) == {"fmri.hemifield", "fmri.blocks", "eeg"}
    assert "run-10" in found["fmri.hemifield"].bold.name and found["fmri.blocks"].events.parent == tmp_path
    assert "restEC" in found["eeg"].closed.name and "eyesopen" in found["eeg"].open.name
    said = " ".join(note.message for note in notes)
    assert len(notes) == 4 and all(words in said for words in ("run-9", "--task motor=", "no events.tsv", "oddball"))


def test_measures_reach_their_side_and_are_kept_until_a_file_changes(tmp_path, monkeypatch):
    def run_fmri(t1, bold, events, paradigm, out):
        out.mkdir(parents=True)
        return {"measures": {"lgn_left_mm3": 120, "z_max": 7.5}, "findings": []}

    monkeypatch.setitem(sys.modules, "consult_node.functional.bold", SimpleNamespace(run_fmri=run_fmri))
    monkeypatch.setattr("consult_node.functional.eeg.analysis.plot_spectra", lambda *_: None)
    subject = session(tmp_path / "bids", "sub-1", "func/task-visual_bold.nii", "func/task-visual_events.tsv")
    write_brainvision(subject / "eeg/sub-1_task-rest_eeg.vhdr", signals(alpha_uv=0))
    with (folder := CohortFolder(tmp_path / "out")).claim():
        recordings = Recordings(find_members(subject.parent), folder, {})
        for recording in recordings.waiting():
            analyse(recording, print)
            recordings.ended(recording, Outcome(End.FINISHED))
    write_table({"sub-1": NOT_RUN}, folder.path / "cohort.csv", recordings.by_study())
    left, right = rows_of(folder.path)
    assert (left["fmri.blocks.lgn_mm3"], right["fmri.blocks.lgn_mm3"], right["fmri.blocks.z_max"]) == ("120", "", "7.5")
    assert "No peak" in left["functional_findings"] and not any(column.startswith("eeg") for column in left)

    assert not Recordings(find_members(subject.parent), folder, {}).waiting()
    (subject / "func/sub-1_task-visual_events.tsv").write_text("changed")
    (waiting,) = Recordings(find_members(subject.parent), folder, {}).waiting()
    assert waiting.key == "fmri.blocks"


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    session(tmp_path, "sub-1", "eeg/task-rest_eeg.edf")
    (recording,) = Recordings(find_members(tmp_path), CohortFolder(tmp_path / "out"), {}).waiting()
    with pytest.raises(UsageError, match=r"consult-node\[eeg\]"):
        analyse(recording, print)


@pytest.mark.validate
def test_batch_joins_the_eeg_to_the_tract_and_a_damaged_one_costs_no_tract(tmp_path):
    write_brainvision(session(tmp_path / "bids", "sub-1") / "eeg/sub-1_task-rest_eeg.vhdr", signals())
    session(tmp_path / "bids", "sub-2", "eeg/task-rest_eeg.edf")
    said = []
    run_batch(Batch(tmp_path / "bids", tmp_path / "out", function=BIDS_JOB), said.append)
    left, right, damaged, _ = rows_of(tmp_path / "out")
    assert float(left["eeg.both.peak_frequency_hz"]) == pytest.approx(9.3, abs=0.1) and left["ml_tp_mm"]
    assert float(left["eeg.alpha_mean_closed_uv2_hz"]) > 2 * float(right["eeg.alpha_mean_closed_uv2_hz"])
    assert damaged["status"] == "ok" and damaged["functional_findings"].startswith("failed: eeg: ")
    assert (tmp_path / "out/cohort-functional/sub-1/eeg/eeg.png").exists()
    assert any("1 measured, 1 without measures" in line for line in said)
