import json

import pytest

from tests.consult_node.rig.peers import until
from tests.consult_node.rig.studies import TinyStudy


@pytest.mark.parametrize(
    ("script", "limits", "code"),
    [
        ("crash", {}, "job_crashed"),
        ("busy", {"job_seconds": 1}, "job_time_limit"),
        ("wait", {"job_memory_gib": 0.001}, "job_memory_limit"),
    ],
)
def test_a_job_that_fails_is_reported_to_pacs(start_node, pacs, script, limits, code):
    node = start_node(pacs.destination(), limits=limits)
    node.push((study := TinyStudy(script)).instances)
    (finding,) = node.reaches(study, "failed", pacs="delivered").job.findings
    assert finding.code == code
    assert all(f"limits.{key}" in finding.message for key in limits)
    assert ["FAILED" in notice.SeriesDescription for notice in pacs.of(study)] == [True]
    assert node.actions.health().ok


def test_as_many_jobs_run_at_once_as_fit_and_each_shows_its_step(start_node):
    node = start_node(worker={"cores": 6, "memory_gib": 8})
    studies = [TinyStudy("wait", slices=3) for _ in range(3)]
    for study in studies:
        node.push(study.instances)
    node.reaches(studies[2], "queued")
    until(lambda: [node.line(study).step for study in studies] == ["reading", "reading", None])
    assert node.line(studies[2]).job.state == "queued"
    node.let_go(studies[0])
    node.reaches(studies[0], "ok")
    node.reaches(studies[2], "running")


def test_a_late_instance_stops_the_running_job_and_one_result_leaves(start_node, pacs):
    node, study = start_node(pacs.destination()), TinyStudy("wait")
    node.push(study.instances[: -len(study.last_volume)])
    node.reaches(study, "running")
    node.push(study.last_volume)
    until(lambda: [entry.event for entry in node.actions.audit_trail()].count("started") == 2)
    node.let_go(study)
    assert node.reaches(study, "ok", pacs="delivered").job.id == 1
    assert [int(one.ImageComments) for one in pacs.received] == [len(study.instances)] * 3


def test_the_caller_chooses_the_method_and_a_site_its_profile(start_node, tmp_path):
    (tmp_path / "viewer.toml").write_text('navigation = false\nobjects = ["key-captures"]')
    destination = {"name": "out", "profile": "viewer.toml", "folder": "export"}
    node = start_node(destination, analysis={"method_by_caller": {"RESEARCH": "contrack"}})
    for caller, method in (("RESEARCH", "contrack"), ("MR1", "consult")):
        node.push((study := TinyStudy(slices=3)).instances, calling=caller)
        folder = node.actions.detail(node.reaches(study, "ok", out="delivered").job.id).result_folder
        assert json.loads((folder / "result.json").read_text())["provenance"]["method"] == method
