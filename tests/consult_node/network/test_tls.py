import socket
import subprocess

import pytest

from consult_node.actions import echo
from consult_node.demo.loopback import free_port
from consult_node.operations.preflight import load_checked_config
from pipeline.findings import UsageError
from tests.consult_node.rig.nodes import write_config
from tests.consult_node.rig.peers import HOST, call, dcmtk, server
from tests.consult_node.rig.studies import TinyStudy, write
from tests.support.certificates import self_signed


@pytest.fixture(scope="module")
def identities(tmp_path_factory):
    """A self-signed key and certificate by name, each its own authority."""
    folder = tmp_path_factory.mktemp("tls")
    return {name: self_signed(folder, name) for name in ("node", "peer", "stranger")}


def own(identities):
    return dict(zip(("key", "certificate"), identities["node"], strict=True))


def secure(identities, name):
    return "+tls", *identities[name], "+cf", identities["node"][1]


@pytest.fixture
def archive(identities, stack, tmp_path):
    """An archive served by DCMTK, which demands the node's certificate."""
    port = free_port()
    (tmp_path / "received").mkdir()
    line = [dcmtk("storescp"), *secure(identities, "peer"), "-od", tmp_path / "received", port]
    stack.enter_context(server(line, port, stderr=subprocess.DEVNULL))
    return {"name": "pacs", "ae_title": "PACS", "host": HOST, "port": port}


def test_both_ways_with_client_certificates_against_dcmtk(start_node, identities, archive, tmp_path):
    peer, study = identities["peer"][1], TinyStudy(size=128, slices=3)
    node = start_node(
        archive | {"tls": own(identities) | {"authority": peer}},
        listener={"tls": own(identities) | {"client_authority": peer}},
    )
    address = ("-aec", "CONSULT", HOST, node.port)
    with socket.create_connection((HOST, node.port)):  # a peer that never shakes hands holds up nobody
        files = write(study.instances, tmp_path / "in")
        assert call("storescu", *secure(identities, "peer"), *address, *files).returncode == 0
    for unwelcome in (secure(identities, "stranger"), ("+tla", "-ic"), ()):
        assert call("echoscu", *unwelcome, *address).returncode != 0
    node.reaches(study, "ok", pacs="delivered")
    assert len(list((tmp_path / "received").iterdir())) == 3


def test_client_certificates_are_optional(start_node, identities):
    node = start_node(listener={"tls": own(identities)})
    assert call("echoscu", "+tla", "+cf", identities["node"][1], "-aec", "CONSULT", HOST, node.port).returncode == 0


def test_an_archive_that_cannot_prove_itself_is_not_talked_to(identities, archive, tmp_path):
    for settings, cause in [
        ({"authority": identities["stranger"][1]}, "self-signed"),
        ({"authority": identities["peer"][1], "server_name": "other.example"}, "mismatch"),
    ]:
        config = load_checked_config(write_config(tmp_path, archive | {"tls": own(identities) | settings}))
        assert cause in echo(config, config.destinations)[0].problem


def test_a_key_that_does_not_fit_is_named_at_the_start(identities, tmp_path):
    with pytest.raises(UsageError, match=r"peer\.key"):
        load_checked_config(write_config(tmp_path, listener={"tls": own(identities) | {"key": identities["peer"][0]}}))
