"""Pulls from Orthanc by C-MOVE, C-GET and WADO-RS."""

import json
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from pydicom import dcmread
from pydicom.uid import RLELossless

from consult_node.config.file import load_config
from consult_node.node import running_node
from consult_node.runtime.child import RUN_JOB
from dicom_profiles.intake import read_header
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.nodes import Running, Site, command, write_config
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.sources import WAYS, Orthanc, desk, pull, spooled
from tests.consult_node.rig.studies import TinyStudy, changed

NEVER_BY_ITSELF = {"quiet_seconds": 600}


def node_for(orthanc, way, folder, stack, job=stand_in.JOB, **listener):
    """Without a job the node only receives: it has no destination, and the stand-in runs."""
    folder.mkdir()
    tables = {"source": [orthanc.source(way)], "listener": {"port": orthanc.node_port} | listener}
    config_file = write_config(folder, *[orthanc.web("stow")] * bool(job), **tables)
    return Running(stack.enter_context(running_node(load_config(config_file), job or stand_in.JOB)), config_file)


def test_each_way_brings_the_same_series_and_the_result_goes_back_by_stow(orthanc, tmp_path):
    study = TinyStudy(slices=2)
    flair = study.series(3, "T1 MPRAGE", 5, ScanningSequence="SE", EchoTime=120)  # whatever it is called
    for image in study.t1:  # each way must bring it as the archive keeps it
        image.compress(RLELossless)
    orthanc.add(study.instances + flair + study.series(5, "CT", 2, Modality="CT"))
    spools = []
    for way in WAYS:
        with ExitStack() as stack:
            node = node_for(orthanc, way, tmp_path / way, stack, **NEVER_BY_ITSELF)
            state = pull(node, way, study.uid)
            until(lambda state=state: state().state != "fetching" or state().problem)
            assert (state().state, state().problem) == ("fetched", "")
            line = node.reaches(study, "ok", stow="delivered")
            assert line.study.instances == len(study.instances) + 2  # two images showed that the third series is no use
            spools.append(spooled(node, study.uid))
        stored = orthanc.results(study.uid)
        assert len(stored) == len(stand_in.CLASSES)
        for uid in stored:
            (found,) = orthanc.rest.post("/tools/lookup", content=uid).json()
            orthanc.rest.delete(found["Path"]).raise_for_status()
    assert spools[0] == spools[1] == spools[2]
    assert sum(syntax == RLELossless for syntax, _ in spools[0].values()) == len(study.t1)


def test_the_command_fetches_one_match_and_lists_several(orthanc, tmp_path, stack):
    first, second, near = (TinyStudy(patient_id=id_, slices=2) for id_ in ("Ü/ 7", "Ü/ 7", "Ü/ 77"))
    orthanc.add(changed(first.instances, AccessionNumber="A1") + second.t1 + near.t1)
    node = node_for(orthanc, "web", tmp_path / "node", stack)
    asking = ("pull", "--config", node.config_file, "--source", "web")
    several = command(*asking, "--patient", "Ü/ 7")
    assert several.returncode == 2 and "2 studies match" in several.stderr
    assert [uid in several.stdout for uid in (first.uid, second.uid, near.uid)] == [True, True, False]
    assert not desk(node).recent()
    one = command(*asking, "--accession", "A1")
    assert one.returncode == 0 and f"{len(first.instances)} instances, job 1" in one.stdout
    stack.close()
    assert "No node is running" in command(*asking, "--accession", "A1").stderr


def test_a_move_to_the_wrong_address_is_no_success(orthanc, start_node):
    study = TinyStudy(slices=2)
    orthanc.add(study.t1)
    node = start_node(source=[orthanc.source("move", give_up_seconds=0.1)])
    state = pull(node, "move", study.uid)
    until(lambda: state().state == "failed")
    assert "check that it knows the address and port of CONSULT" in state().problem


@pytest.mark.parametrize(
    ("victim", "way"),
    [
        pytest.param(
            victim, way, marks=() if (victim, way) in {("source", "move"), ("node", "get")} else pytest.mark.validate
        )
        for victim in ("source", "node")
        for way in WAYS
    ],
)
def test_a_kill_halfway_loses_nothing_and_gives_one_result(victim, way, tmp_path, stack):
    study = TinyStudy(slices=2)
    # Without the last series the study looks whole, so only the pull knows that it is not.
    last = study.series(4, "DTI PA", 2, [{"DiffusionBValue": 0.0}] * 30, ScanningSequence=["SE", "EP"], EchoTime=80)
    orthanc = stack.enter_context(closing(Orthanc(tmp_path / "orthanc"))).start()
    orthanc.add(study.instances + last)
    listener = {"port": orthanc.node_port, "quiet_seconds": 0, "give_up_seconds": 0}
    site = Site(tmp_path, stack, orthanc.web("stow"), source=[orthanc.source(way)], listener=listener)
    node, whole = site.node, len(study.instances + last)

    def arrived(db):
        return db.execute("SELECT count(*) FROM instances").fetchone()[0]

    state = pull(node, way, study.uid)
    with ExitStack() as frozen:  # while the ledger is locked, no instance can be stored
        while arrived(frozen.enter_context(node.actions.ledger.write())) <= len(study.instances):
            frozen.close()
            until(lambda: state().progress.lacking, every_seconds=0.005)
        orthanc.kill() if victim == "source" else site.process.kill()
    if victim == "node":
        assert node.line(study).study.instances < whole
        site.start()
    else:
        until(lambda: state().problem)
        assert (state().state, node.line(study).job.state) == ("fetching", "receiving")
        orthanc.start()
    line = node.reaches(study, "ok", stow="delivered")
    assert (line.study.instances, node.actions.list_jobs(outdated=True).total) == (whole, 1)
    sent = [dcmread(path) for path in node.actions.detail(line.job.id).result_folder.rglob("*.dcm")]
    assert {one.ImageComments for one in sent} == {str(whole)}
    assert orthanc.results(study.uid) == {one.SOPInstanceUID for one in sent}


@pytest.mark.validate
def test_a_real_study_comes_alike_by_each_way_and_its_result_is_stored_by_stow(real_study, tmp_path, stack):
    files = {
        path: header
        for path in real_study("philips-2mm").rglob("*")
        if path.is_file() and (header := read_header(path))
    }
    study = SimpleNamespace(uid=next(iter(files.values())).study_uid)
    orthanc = stack.enter_context(closing(Orthanc(tmp_path / "orthanc"))).start()
    orthanc.add(files)
    spools = []
    for way in WAYS:
        with ExitStack() as running:
            is_last = way == WAYS[-1]
            node = node_for(orthanc, way, tmp_path / way, running, RUN_JOB if is_last else None, **NEVER_BY_ITSELF)
            state = pull(node, way, study.uid)
            until(lambda state=state: state().state != "fetching" or state().problem, 0.5, patience_seconds=900)
            assert (state().state, state().problem) == ("fetched", "")
            spools.append(spooled(node, study.uid))
            if is_last:
                until(lambda node=node: node.line(study).job.finished, 1, patience_seconds=3600)
                until(lambda node=node: node.line(study).deliveries[0].state == "delivered", 1, patience_seconds=900)
                out = node.actions.detail(node.line(study).job.id).result_folder
    assert spools[0] == spools[1] == spools[2] and len(spools[0]) == len(files)
    assert all(side["ml_tp_mm"] for side in json.loads((out / "result.json").read_text())["optic_radiation"].values())
    written = {read_header(path).instance_uid for path in (out / "dicom").rglob("*") if path.is_file()}
    assert written and orthanc.results(study.uid) == written
