"""The node as a process of its own: killed, stopped, started twice, and on a disk that takes no more."""

import json
import resource

from tests.consult_node.rig.kills import PHASES, Kills
from tests.consult_node.rig.nodes import Site, command
from tests.consult_node.rig.peers import association, until
from tests.consult_node.rig.studies import TinyStudy


def test_after_a_kill_in_each_phase_nothing_is_lost_and_the_result_is_recalled(tmp_path, stack, pacs):
    kills = Kills(tmp_path, stack, pacs, seed=1)
    kills.take_a_study_through(1)
    assert (kills.count, kills.with_a_recall_open) == (len(PHASES), 2)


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
