"""The console's search page."""

from tests.consult_node.console.rig import ACCOUNTS, served, sign_in, token_of
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.studies import TinyStudy


def test_a_study_is_found_and_fetched_by_those_who_may_act(scripted, tmp_path):
    study = TinyStudy(name="<b>Doe</b>^Jane", slices=2)
    archive = scripted(study.instances)
    with served(tmp_path, source=[archive.source()], console={"account": ACCOUNTS}) as node:
        with node.client() as viewer:
            sign_in(viewer, "ward")
            assert 'href="/fetch"' not in viewer.get("/").text
            form = {"source": "pacs", "value": "P1", "token": token_of(viewer, "/")}
            assert (viewer.get("/fetch").status_code, viewer.post("/fetch", data=form).status_code) == (403, 403)
        with node.client() as client:
            sign_in(client, "reviewer")
            assert 'href="/fetch"' in client.get("/").text
            form["token"] = token_of(client, "/fetch")
            found = client.post("/fetch", data=form).text
            assert study.uid in found and "&lt;b&gt;Doe" in found and "<b>Doe" not in found
            assert "No study matches" in client.post("/fetch", data=form | {"value": "P2"}).text
            assert "without wildcards" in client.post("/fetch", data=form | {"value": "*"}).text
            assert client.post("/fetch/study", data={"source": "pacs", "study": study.uid}).status_code == 403
            assert client.post("/fetch/study", data=form | {"study": study.uid}).status_code == 303
            until(lambda: "Fetched" in client.get("/fetch").text, 0.2)
            archive.close()
            assert "pacs could not be searched" in client.post("/fetch", data=form).text
        trail = [(entry.actor, entry.event, entry.detail) for entry in node.actions.audit_trail()]
    assert ("reviewer", "searched", "pacs, by patient ID") in trail and "P1" not in str(trail)
