"""What needs a person is shown on the first page, and can be settled by form and by script."""

import pytest

from tests.consult_node.console.rig import NAVIGATION, served, token_of
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.studies import TinyStudy, under


def submit(client, path, **fields):
    return client.post(path, data={"token": token_of(client, path)} | fields)


@pytest.mark.parametrize("purged", [False, True])
def test_a_deletion_is_shown_under_the_wrong_patient_until_it_is_confirmed(tmp_path, purged):
    study = TinyStudy(name="Doe<i>^Jane", slices=3)
    with served(tmp_path, NAVIGATION) as node, node.client() as client:
        node.finished(study, "ok", navigation="delivered")
        node.push(under(study.instances))
        latest = until(lambda: (job := node.line(study).job).is_usable and job.id > 1 and job.id)
        assert "replaces result #1" in client.get(f"/jobs/{latest}").text
        assert "Recalled. Do not use" in client.get("/jobs/1").text
        if purged:
            node.actions.purge(latest, "ann", force=True)
        page = client.get("/").text
        assert "delete this at the station" in page and (study.uid if purged else "Doe&lt;i&gt;, Jane") in page
        assert 'consult_deletions_due{destination="navigation"} 1.0' in client.get("/metrics").text
        assert [one["job"] for one in client.get("/api/v1/attention").json()["deletions"]] == [1]

        answer = submit(client, "/jobs/1/confirm", destination="navigation")
        assert answer.headers["location"] == ("/" if purged else "/jobs/1")
        assert "delete this" not in client.get("/").text
        assert [one.actor for one in node.actions.audit_trail() if one.event == "deletion_confirmed"] == ["console"]


def test_stranded_deliveries_are_moved_and_dropped(tmp_path):
    held = [TinyStudy("review", slices=3) for _ in range(2)]
    with served(tmp_path, NAVIGATION) as node:
        for study in held:
            node.finished(study, "review", navigation="held")
    with served(tmp_path, NAVIGATION | {"name": "theatre"}) as node, node.client() as client:
        assert client.get("/").text.count("is stranded at navigation") == 2
        assert submit(client, "/jobs/1/move", destination="navigation", to="theatre").status_code == 303
        assert [one["state"] for one in client.get("/api/v1/jobs/1").json()["deliveries"]] == ["withdrawn", "held"]
        assert client.post("/api/v1/jobs/2/move", json={"to": "typo"}).status_code == 409
        assert client.post("/api/v1/jobs/2/drop").json() == {"deletions": [], "stranded": []}
