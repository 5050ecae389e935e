import socket
import zipfile
from io import BytesIO

import pytest
from prometheus_client.parser import text_string_to_metric_families

from consult_node.config.file import load_config
from consult_node.console import server
from consult_node.console.server import running_console
from consult_node.execute.worker import Worker
from consult_node.receive.scp.listener import Listener
from consult_node.runtime import periodic
from consult_node.store.storage import Storage
from pipeline.findings import UsageError
from tests.consult_node.console.rig import NAVIGATION, served, token_of
from tests.consult_node.rig.nodes import node_process, write_config
from tests.consult_node.rig.peers import is_listening, until
from tests.consult_node.rig.studies import TinyStudy, encoded

UPLOAD_BYTES = 2**20


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with served(tmp_path_factory.mktemp("node"), NAVIGATION, console={"upload_gib": UPLOAD_BYTES / 2**30}) as running:
        yield running


@pytest.fixture
def client(node):
    with node.client() as opened:
        yield opened


def zipped(study):
    archive = BytesIO()
    with zipfile.ZipFile(archive, "w") as writing:
        writing.writestr("README.txt", "no DICOM")
        for index, instance in enumerate(study.instances):
            writing.writestr(f"study/{index}", encoded(instance))
    return archive.getvalue()


def test_a_script_takes_a_study_from_upload_to_purge(node, client):
    study = TinyStudy("review", name="Müller^Änne")
    taken = client.post("/api/v1/uploads", content=zipped(study), headers={"content-type": "application/zip"}).json()
    assert (taken["instances"], taken["passed_over"]) == (len(study.instances), 1)
    address = f"/api/v1/jobs/{taken['jobs'][0]}"
    node.reaches(study, "review", navigation="held")
    (listed,) = client.get("/api/v1/jobs", params={"search": "MÜLLER", "state": "review"}).json()["jobs"]
    assert listed["ml_tp_mm"] == {"left": 25.4, "right": None} and listed["study"]["uid"] == study.uid
    assert [series["role"] for series in client.get(address).json()["series"]] == ["t1", "diffusion"]
    assert client.get(f"{address}/result.json").json()["status"] == "review"
    assert "still needed" in client.delete(address).json()["detail"]

    assert client.post(f"{address}/release").json()["decided_by"] == "console"
    node.reaches(study, "review", navigation="delivered")
    assert client.post(f"{address}/release").status_code == 409
    assert client.post(f"{address}/resend", json={"destinaton": "navigation"}).status_code == 422
    assert client.post(f"{address}/resend", json={"destination": "navigation"}).json()["audit"][-1]["event"] == "resend"
    assert client.post(f"{address}/reject", json={"reason": "too short"}).json()["reason"] == "too short"
    assert client.post(f"{address}/retry").json()["job"] == listed["job"] + 1
    node.reaches(study, "review", navigation="held")
    assert client.delete(address, params={"force": True}).status_code == 204
    assert client.get(address).status_code == 404


def test_the_forms_do_the_same(node, client):
    study = TinyStudy("ok")
    job = node.finished(study, "ok", navigation="delivered")

    def submit(action, **fields):
        path = f"/jobs/{job}/{action}"
        return client.post(path, data={"token": token_of(client, path)} | fields)

    assert "nothing of it is held" in submit("release").text
    assert submit("resend", destination="navigation").status_code == 303
    assert submit("reject", reason="<b>short</b>").status_code == 303
    assert "&lt;b&gt;short&lt;/b&gt;" in client.get(f"/jobs/{job}").text
    assert "25.4" not in client.get("/", params={"search": study.uid}).text
    assert submit("retry").headers["location"] == f"/jobs/{job + 1}"
    assert "Outdated" in client.get(f"/jobs/{job}").text
    node.reaches(study, "ok", navigation="held")
    assert submit("purge").status_code == 409
    assert submit("purge", force="true").status_code == 303
    events = [entry.event for entry in node.actions.audit_trail() if entry.actor == "console"]
    assert events[-4:] == ["resend", "rejected", "outdated", "purged"]


def test_the_list_has_pages_that_keep_the_search(node, client):
    node.push([TinyStudy(name=f"Paged^{number:02}", slices=1).t1[0] for number in range(27)])
    first, second = (client.get("/", params={"search": "paged", "page": number}).text for number in (1, 2))
    assert first.count("Paged, ") == 25 and "Paged, 26" in first and "/?search=paged&amp;page=2" in first
    assert second.count("Paged, ") == 2 and "Paged, 00" in second


@pytest.mark.parametrize("framing", [f"Content-Length: {2**40}", "Transfer-Encoding: chunked"])
def test_an_upload_past_its_limit_is_refused_without_being_read_to_its_end(node, framing):
    """Neither body ever ends, so an answer and a closed connection show that nobody waited for that."""
    settings = node.actions.config.console
    with socket.create_connection((settings.host, settings.port), timeout=60) as connection:
        connection.sendall(f"POST /api/v1/uploads HTTP/1.1\r\nHost: localhost\r\n{framing}\r\n\r\n".encode())
        if "chunked" in framing:
            connection.sendall(b"%x\r\n" % 2**30 + bytes(UPLOAD_BYTES + 1))
        answer = connection.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 413") and b"console.upload_gib" in answer
    assert not list(node.storage.incoming.iterdir())


def test_wrong_requests_get_a_sentence(client, monkeypatch):
    assert "no zip archive" in client.post("/api/v1/uploads", content=b"text").json()["detail"]
    wrong = {"/jobs/x": 422, f"/jobs/{10**30}": 404, "/?state=x": 422, f"/?page={10**30}&search=%00%ff'": 200}
    assert {path: client.get(path).status_code for path in wrong} == wrong
    monkeypatch.setattr(Storage, "free_bytes", lambda self: 0)
    assert client.post("/api/v1/uploads", content=b"PK").status_code == 507


def test_a_fault_is_logged_without_its_message(node, client, monkeypatch, caplog):
    monkeypatch.setattr(node.actions, "counts", lambda: {}["Doe^Jane"])
    answer = client.get("/")
    (record,) = until(lambda: [record for record in caplog.records if record.levelname == "ERROR"])
    assert answer.status_code == 500 and "Doe" not in answer.text + str(vars(record))


def test_the_description_covers_the_actions(client):
    paths = client.get("/api/v1/openapi.json").json()["paths"]
    operations = {operation["operationId"] for methods in paths.values() for operation in methods.values()}
    assert {"list_jobs", "release", "reject", "retry", "resend", "purge", "upload", "echo", "health"} <= operations


def test_metrics_count_and_name_nobody(tmp_path):
    with served(tmp_path, NAVIGATION) as node, node.client() as client:
        node.finished(study := TinyStudy("review", patient_id="P4711"), "review", navigation="held")
        text, health = client.get("/metrics").text, client.get("/health").text
    families = text_string_to_metric_families(text)
    values = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert values["consult_studies", "review"] == values["consult_deliveries", "navigation", "held"] == 1
    assert values["consult_deliveries", "navigation", "waiting"] == 0 and values["consult_part_up", "worker"] == 1
    assert not any(word in text + health for word in ("Doe", "P4711", study.uid))


@pytest.mark.parametrize("part", ["listener", "worker", "disk"])
def test_health_fails_with_each_part(tmp_path, monkeypatch, part):
    listeners, start = [], Listener.start
    monkeypatch.setattr(Listener, "start", lambda self: (listeners.append(self), start(self)))
    with served(tmp_path) as node, node.client() as client:
        assert client.get("/health").status_code == 200
        if part == "listener":
            listeners[0].stop()
            monkeypatch.setattr(listeners[0]._server, "shutdown", lambda: None)
        elif part == "worker":
            monkeypatch.setattr(periodic, "STALLED_SECONDS", 1)
            monkeypatch.setattr(Worker, "_requeue_interrupted", lambda self: 1 / 0)
        else:
            node.storage.incoming.rmdir()
        until(lambda: not client.get("/health").json()["parts"][part])
        assert client.get("/health").status_code == 503 and "has failed" in client.get("/").text
        if part == "worker":
            monkeypatch.undo()


def test_connections_that_are_too_many_or_silent_are_closed(node, client, monkeypatch):
    settings = node.actions.config.console
    for limit in ("MAX_CONNECTIONS", "FIRST_REQUEST_SECONDS"):
        with monkeypatch.context() as patch:
            patch.setattr(server, limit, 0)
            with socket.create_connection((settings.host, settings.port), timeout=20) as connection:
                assert connection.recv(1) == b""
    assert client.head("/health").status_code == 200
    assert client.get("/api/v1/status").json()["free_bytes"] > 0


def test_a_port_in_use_is_named(node):
    with pytest.raises(UsageError, match=r"console\.port"), running_console(node.actions):
        pass


def test_serve_starts_the_console_and_sigterm_ends_it_with_a_request_open(tmp_path):
    port = load_config(config_file := write_config(tmp_path)).console.port
    with node_process(config_file, port) as process, socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(b"GET /?search=Doe HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 200"
        connection.sendall(b"POST /api/v1/uploads HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n")
        process.terminate()
        assert process.wait(60) == 0 and not is_listening(port)
    assert "Doe" not in (tmp_path / "node.log").read_text()
