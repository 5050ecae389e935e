"""The API for edits and plans, and who may use it."""

import pytest

from tests.consult_node.console import pictured
from tests.consult_node.console.rig import ACCOUNTS, NAVIGATION, served, sign_in
from tests.consult_node.rig.studies import TinyStudy

EDIT = {"kind": "exclusion", "centre_ras_mm": [-32.0, 12.0, -10.0], "radius_mm": 4.0}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """Job 1 stays in use."""
    with served(
        tmp_path_factory.mktemp("node"), NAVIGATION, job=pictured.JOB, console={"account": ACCOUNTS}
    ) as running:
        running.finished(TinyStudy("one-sided", slices=3), "ok")
        yield running
        assert running.actions.progress(1).job.is_usable


@pytest.fixture
def reviewer(node):
    with node.client("reviewer") as client:
        yield client


def test_a_viewing_account_sees_the_evidence_and_can_neither_edit_nor_run(node):
    with node.client("ward") as script, node.client() as browser:
        sign_in(browser, "ward")
        page = browser.get("/jobs/1").text
        assert 'id="evidence"' in page and 'id="editor"' not in page and 'id="plan"' not in page
        assert script.get("/api/v1/jobs/1/evidence/background?name=colour_fa").status_code == 200
        assert script.post("/api/v1/jobs/1/edits", json={"edits": [EDIT]}).status_code == 403


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"centre_ras_mm": [0, 400, 0]}, "outside the head"), ({"radius_mm": 0}, "radius_mm"), ({"kind": "x"}, "kind")],
)
def test_a_wrong_edit_is_answered_with_its_cause(reviewer, change, cause):
    answer = reviewer.post("/api/v1/jobs/1/edits", json={"edits": [EDIT | change]})
    assert answer.status_code == 422 and cause in answer.json()["detail"]


def test_an_edit_is_recorded_under_its_account_and_cannot_be_made_twice(node, reviewer):
    study = TinyStudy(slices=3)
    job = node.finished(study, "ok")
    made = reviewer.post(f"/api/v1/jobs/{job}/edits", json={"edits": [EDIT]}).json()
    assert ("reviewer", "edited") in [(entry["actor"], entry["event"]) for entry in made["audit"]]
    assert reviewer.post(f"/api/v1/jobs/{job}/edits", json={"edits": [EDIT]}).status_code == 409
    node.reaches(study, "review", navigation="held")
    assert reviewer.get(f"/api/v1/jobs/{made['job']}/edits").json() == {"edits": [EDIT]}
