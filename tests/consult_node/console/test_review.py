"""The API for edits and plans, and who may use it."""

import base64

import numpy as np
import pytest

from pipeline.planning import check_trajectory
from tests.consult_node.console import pictured
from tests.consult_node.console.rig import ACCOUNTS, NAVIGATION, served, sign_in
from tests.consult_node.rig.studies import TinyStudy
from tests.dicom_profiles.handmade import head

EDIT = {"kind": "exclusion", "centre_ras_mm": [-32.0, 12.0, -10.0], "radius_mm": 4.0}
PATH = {"entry_ras_mm": [-48, 20, -10], "target_ras_mm": [-25, 20, -10], "radius_mm": 1}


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
        assert script.post("/api/v1/jobs/1/plan/trajectory", json=PATH).status_code == 403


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
    assert reviewer.post(f"/api/v1/jobs/{job}/plan/trajectory", json=PATH).status_code == 409
    node.reaches(study, "review", navigation="held")
    assert reviewer.get(f"/api/v1/jobs/{made['job']}/edits").json() == {"edits": [EDIT]}


def test_a_path_gets_the_commands_answer_and_a_missing_side_is_unknown(node, reviewer):
    answer = reviewer.post("/api/v1/jobs/1/plan/trajectory?picture=true", json=PATH).json()
    left = check_trajectory(node.actions.detail(1).result_folder, *PATH.values()).sides["left"]
    assert 0 < answer["optic_radiation"]["left"]["distance_mm"] == left.distance_mm
    assert answer["optic_radiation"]["right"] is None and answer["verdicts"]["right"].startswith("UNKNOWN")
    assert base64.b64decode(answer["picture_png"]).startswith(b"\x89PNG")
    outside = reviewer.post("/api/v1/jobs/1/plan/trajectory", json=PATH | {"target_ras_mm": [0, 300, 0]})
    assert outside.status_code == 422 and "outside the head" in outside.json()["detail"]


@pytest.mark.parametrize("name", ["cavity.nii", "cavity.nii.gz"])
def test_a_cavity_is_read_from_the_body_and_another_file_is_refused(reviewer, tmp_path, name):
    t1, route = head(), "/api/v1/jobs/1/plan/resection"
    t1.with_data(np.linalg.norm(t1.grid.points() - (-32, 12, -10), axis=-1) < 8).save(tmp_path / name)
    left = reviewer.post(route, content=(tmp_path / name).read_bytes()).json()["optic_radiation"]["left"]
    assert left["enters_margin"] and left["overlap_ml"] > 0
    refused = reviewer.post(route, content=b"a letter")
    assert refused.status_code == 422 and "neither NIfTI nor DICOM" in refused.json()["detail"]
