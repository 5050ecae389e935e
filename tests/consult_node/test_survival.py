"""The node as a process of its own: killed, stopped, started twice, and on a disk that takes no more."""

import json
import random
import resource
import threading
import time

import pytest
from pydicom import dcmread

from tests.consult_node.rig.nodes import Site, command
from tests.consult_node.rig.peers import association, until
from tests.consult_node.rig.studies import TinyStudy

PHASES = ("receiving", "assembly", "computing", "delivery")


def send_until_cut_off(port, images, acknowledged):
    with association(port) as opened:
        for image in images:
            try:
                if opened.send_c_store(image).get("Status") != 0:
                    return
            except RuntimeError:
                return
            acknowledged.append(image)


def wait_for_the_moment(phase, chance, node, study, pacs, acknowledged):
    if phase == "receiving":
        wanted = chance.randrange(1, len(study.instances) - 8)
        until(lambda: len(acknowledged) >= wanted, every_seconds=0.001)
        time.sleep(chance.uniform(0, 0.01))
        return
    until(lambda: len(acknowledged) == len(study.instances))
    if phase == "assembly":
        time.sleep(chance.uniform(0, 1.3))
    elif phase == "computing":
        until(lambda: node.line(study).job.state in ("running", "ok"))
        time.sleep(chance.uniform(0, 1.3))
    else:
        wanted = chance.randrange(3)
        until(lambda: node.line(study).job.state == "ok" and len(pacs.of(study)) >= wanted)
        time.sleep(chance.uniform(0, 0.1))


@pytest.mark.parametrize("points", [4, pytest.param(50, marks=pytest.mark.validate)])
def test_after_a_kill_at_any_moment_nothing_is_lost_and_each_study_has_one_result(tmp_path, stack, pacs, points):
    pacs.answer = lambda event: time.sleep(0.1) or 0  # so that a kill can fall within a delivery
    usb = {"name": "usb", "profile": "stealth", "folder": "export"}
    site = Site(tmp_path, stack, pacs.destination(), usb, listener={"quiet_seconds": 1})
    chance, node, studies = random.Random(points), site.node, []
    for point in range(points):
        studies.append(study := TinyStudy("slow", patient_id=f"P{point}"))
        # With a middle slice last, the study is never whole before everything has come.
        others = [image for image in study.instances if image is not study.t1[1]]
        images, acknowledged = [*chance.sample(others, len(others)), study.t1[1]], []
        scanner = threading.Thread(target=send_until_cut_off, args=(node.port, images, acknowledged))
        scanner.start()
        wait_for_the_moment(PHASES[point % len(PHASES)], chance, node, study, pacs, acknowledged)
        site.process.kill()
        scanner.join()

        files = (node.storage.studies / node.line(study).study.folder).glob("instances/*")
        kept = {image.SOPInstanceUID: image for image in map(dcmread, files)}
        assert all(kept[image.SOPInstanceUID] == image for image in acknowledged)
        site.start()
        node.push(images[len(acknowledged) :])
        node.reaches(study, "ok", pacs="delivered", usb="delivered")

    exported = [dcmread(path) for path in (tmp_path / "export").rglob("*") if path.is_file()]
    for study in studies:
        for received in (pacs.received, exported):
            results = {(one.SOPInstanceUID, one.ImageComments) for one in received if one.StudyInstanceUID == study.uid}
            assert [int(given) for _, given in results] == [len(study.instances)] * 3
    assert len(exported) == 3 * points
    assert node.actions.list_jobs(outdated=True).total == points
    assert not list(node.storage.incoming.iterdir())


def test_sigterm_stops_cleanly_the_job_resumes_and_the_log_names_no_patient(tmp_path, stack, pacs):
    site, study = Site(tmp_path, stack, pacs.destination()), TinyStudy("wait", name="Doe^Jane", patient_id="ID4711")
    site.node.push(study.instances)
    until(lambda: site.node.line(study).step)

    second = command("serve", "--config", site.config_file)
    assert second.returncode == 2 and "Another node is already running" in second.stderr

    site.process.terminate()
    assert site.process.wait(60) == 0
    assert site.node.line(study).job.state == "queued"
    site.node.let_go(study)
    site.start()
    site.node.reaches(study, "ok", pacs="delivered")
    log = (tmp_path / "node.log").read_text()
    assert {"listening", "interrupted", "stopped", "ok"} <= {json.loads(line)["event"] for line in log.splitlines()}
    assert "Doe" not in log and "ID4711" not in log


def test_a_write_that_the_system_refuses_halfway_leaves_nothing(tmp_path, stack):
    site, study = Site(tmp_path, stack), TinyStudy(size=1024, slices=1)
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (2**20, resource.RLIM_INFINITY))
    with association(site.node.port) as opened:
        assert opened.send_c_store(study.t1[0]).Status == 0xA700
        assert not list(site.node.storage.incoming.iterdir()) and not site.node.actions.list_jobs().total
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert opened.send_c_store(study.t1[0]).Status == 0
