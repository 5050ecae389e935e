"""STOW-RS against a scripted service, for the replies that Orthanc does not give."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO

import pytest
from pydicom import Dataset, dcmread
from pydicom.uid import ExplicitVRLittleEndian, KeyObjectSelectionDocumentStorage, RLELossless

from consult_node.config.model import Destination
from consult_node.demo.loopback import free_port
from consult_node.network import stow
from consult_node.network.scu import HungUp, StoreOutcome, Unreachable
from consult_node.operations.echo import echo
from consult_node.operations.preflight import load_checked_config
from consult_node.store.ledger.deliveries import Object
from pipeline.findings import UsageError
from tests.consult_node.network.test_tls import identities  # noqa: F401
from tests.consult_node.rig.nodes import write_config
from tests.consult_node.rig.peers import HOST, until
from tests.consult_node.rig.studies import TinyStudy, write

TOKEN = "a-token-for-tests"


def reply(sequence, uid, **attributes):
    item, body = Dataset(), Dataset()
    item.update({"ReferencedSOPInstanceUID": uid, **attributes})
    setattr(body, sequence, [item])
    return json.dumps(body.to_json_dict())


def stored(dataset, **attributes):
    return reply("ReferencedSOPSequence", dataset.SOPInstanceUID, **attributes)


def failed(dataset, reason):
    return reply("FailedSOPSequence", dataset.SOPInstanceUID, FailureReason=reason)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._reply(204 if self.headers["Authorization"] == f"Bearer {TOKEN}" else 401, "")

    def do_POST(self):
        part = self.rfile.read(int(self.headers["Content-Length"])).split(b"\r\n\r\n", 1)[1].rsplit(b"\r\n--", 1)[0]
        self.server.offered.append(dcmread(BytesIO(part)))
        self._reply(*self.server.answer(self.server.offered[-1]))

    def _reply(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/dicom+json; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.offered, server.answer = [], lambda dataset: (200, stored(dataset))
        server.destination = {"name": "web", "url": f"http://{HOST}:{server.server_port}/rs", "token": TOKEN}
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def store(service, dataset, folder):
    (path,) = write([dataset], folder)
    item = Object(path.name, dataset.SOPClassUID, dataset.SOPInstanceUID, dataset.file_meta.TransferSyntaxUID)
    with stow.connect(Destination(**service.destination)) as connection:
        try:
            return connection.store(item, path).outcome
        except HungUp:
            return HungUp


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        (lambda one: (200, ""), StoreOutcome.STORED),
        (lambda one: (202, stored(one, WarningReason=0xB000)), StoreOutcome.STORED),
        (lambda one: (409, failed(one, 0x0111)), StoreOutcome.STORED),
        (lambda one: (200, failed(one, 0xA700)), StoreOutcome.TRY_AGAIN),
        (lambda one: (202, failed(one, 0xB007)), StoreOutcome.TRY_AGAIN),
        (lambda one: (409, failed(one, 0x0122)), StoreOutcome.REFUSED),
        (lambda one: (415, ""), StoreOutcome.REFUSED),
        (lambda one: (302, ""), StoreOutcome.TRY_AGAIN),
        (lambda one: (202, ""), HungUp),
        (lambda one: (200, reply("ReferencedSOPSequence", "1.2.3")), HungUp),
        (lambda one: (200, "<html>Sign in</html>"), HungUp),
        (lambda one: (504, ""), HungUp),
    ],
)
def test_only_a_reply_that_vouches_for_the_object_counts(answer, outcome, service, tmp_path):
    service.answer = answer
    assert store(service, TinyStudy(slices=1).t1[0], tmp_path) is outcome
    assert len(service.offered) == 1


def test_a_compressed_object_leaves_uncompressed_with_its_uid_and_its_text(service, tmp_path):
    image = TinyStudy(name="Müller^Zoë", slices=1).t1[0]
    pixels = image.PixelData
    image.compress(RLELossless)
    store(service, image, tmp_path)
    (sent,) = service.offered
    assert (sent.file_meta.TransferSyntaxUID, sent.PixelData) == (ExplicitVRLittleEndian, pixels)
    assert (sent.SOPInstanceUID, sent.PatientName) == (image.SOPInstanceUID, "Müller^Zoë")


def test_a_delivery_is_held_then_completed_and_recalled_like_any_other(service, start_node):
    service.answer = lambda one: (202, failed(one, 0xA700)) if len(service.offered) == 2 else (200, stored(one))
    node, study = start_node(service.destination | {"hold": "always"}), TinyStudy(slices=2)
    node.push(study.instances)
    job = node.reaches(study, "ok", web="held").job
    assert not service.offered
    node.actions.release(job.id, "tester")
    node.reaches(study, "ok", web="delivered")
    result = [one.SOPInstanceUID for one in service.offered if one.SeriesNumber == 9000]
    assert len(result) == 4 and result[1] == result[3]
    node.actions.reject(job.id, "tester")
    (note,) = until(lambda: [one for one in service.offered if one.SOPClassUID == KeyObjectSelectionDocumentStorage])
    named = [item.ReferencedSOPSequence[0] for item in note.ContentSequence if "ReferencedSOPSequence" in item]
    assert {one.ReferencedSOPInstanceUID for one in named} >= set(result)


def test_tls_and_the_token_are_checked_and_the_token_is_never_shown(service, identities, tmp_path):  # noqa: F811
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*identities["peer"][::-1])
    service.socket = context.wrap_socket(service.socket, server_side=True)
    secure = service.destination | {"url": service.destination["url"].replace("http", "https")}
    trusting = {"authority": identities["peer"][1]}
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    for keys, cause in [
        ({"tls": trusting, "token": {"file": "token"}}, ""),
        ({"tls": trusting, "token": "wrong-token"}, "check the token or password"),
        ({}, "self-signed"),
        ({"tls": trusting | {"server_name": "other.example"}}, "mismatch"),
    ]:
        config = load_checked_config(write_config(tmp_path, secure | keys))
        (answer,) = echo(config, config.destinations)
        assert cause in answer.problem and bool(cause) == bool(answer.problem)
        assert "-token" not in f"{answer} {config}"


def test_a_service_that_is_down_is_offered_nothing():
    with (
        pytest.raises(Unreachable, match="refused"),
        stow.connect(Destination(name="a", url=f"http://{HOST}:{free_port()}")),
    ):
        pass


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"url": "https://me:hunter2@pacs.example"}, "without a user"),
        ({"url": "http://pacs.example", "token": "hunter2"}, "without https, so it cannot have token"),
        ({"url": "https://pacs.example", "user": "me"}, "both user and password"),
        ({"url": "https://pacs.example", "port": 104}, "cannot have port"),
        ({"ae_title": "A", "host": "pacs.example", "port": 104, "token": "hunter2"}, "has no url"),
    ],
)
def test_keys_that_do_not_fit_are_named(keys, words, tmp_path):
    for tables in ([keys | {"name": "a"}], {}), ([], {"source": [keys | {"name": "a"}]}):
        with pytest.raises(UsageError, match=words) as raised:
            load_checked_config(write_config(tmp_path, *tables[0], **tables[1]))
        assert "hunter2" not in str(raised.value)
