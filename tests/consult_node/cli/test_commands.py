import subprocess
import sys
from contextlib import closing

import pytest

from consult_node import cli
from consult_node.cli.node import serve
from consult_node.store.ledger import Ledger
from consult_node.store.storage import Storage
from pipeline.findings import Refusal, refused
from tests.consult_node.rig.nodes import write_config
from tests.consult_node.rig.studies import TinyStudy


@pytest.fixture
def call(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["consult-node", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            cli.main()
        return leaving.value.code, "".join(capsys.readouterr())

    return run


def test_help_loads_no_heavy_library():
    program = "import sys; from consult_node import cli; cli._application(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pydicom", "pydantic", "torch", "fastapi"} & set(loaded)


@pytest.mark.parametrize(
    ("raised", "status", "words"),
    [(Refusal(refused("no_t1", "Send a T1.")), 3, "Send a T1."), (ZeroDivisionError("oops"), 1, "ZeroDivisionError")],
)
def test_a_refusal_and_a_fault_get_their_status_and_one_line(call, monkeypatch, raised, status, words):
    def fail(*arguments):
        raise raised

    monkeypatch.setattr(serve, "serve_until_signalled", fail)
    code, said = call("serve", "--config", "node.toml")
    assert (code, len(said.splitlines())) == (status, 1) and words in said


def test_check_echoes_every_destination_and_makes_no_storage(call, tmp_path, pacs, new_archive):
    good = pacs.destination(), {"name": "usb", "folder": "export"}
    assert call("check", "--config", write_config(tmp_path, *good))[0] == 0
    status, said = call("check", "--config", write_config(tmp_path, new_archive(up=False).destination("old"), *good))
    assert (status, said.count(": ok")) == (2, 2)
    assert "Connection refused" in said and "No good answer from old" in said
    assert not (tmp_path / "var").exists()


def test_wrong_calls_exit_with_two(call, tmp_path):
    config = write_config(tmp_path)
    assert call("check", "--config", tmp_path / "absent.toml")[0] == 2
    assert call("jobs", "--json", "--config", config) == (0, "[]\n")
    (storage := Storage(tmp_path / "var")).prepare()
    with closing(Ledger(storage.ledger)):
        for action in ("jobs", "release", "reject", "retry", "resend", "purge"):
            assert call(action, 10**30, "--config", config) == (2, f"There is no job {10**30}.\n")


def test_a_port_in_use_is_named(call, tmp_path, pacs, monkeypatch):
    monkeypatch.setattr(serve, "stop_signal", lambda: None)
    monkeypatch.setattr("consult_node.runtime.logs.log_to_stderr", lambda: None)
    status, said = call("serve", "--config", write_config(tmp_path, listener={"port": pacs.port}))
    assert status == 2 and f"{pacs.port}: Address already in use" in said


def test_reject_retry_resend_purge_and_audit_from_the_shell(call, start_node, pacs):
    node, study = start_node(pacs.destination()), TinyStudy()
    options = ("--config", node.config_file)
    node.push(study.instances)
    node.reaches(study, "ok", pacs="delivered")
    assert call("release", 1, *options) == (2, "Cannot release job 1: nothing of it is held.\n")
    assert call("resend", 1, "--destination", "typo", *options)[0] == 2
    assert call("resend", 1, *options)[0] == call("reject", 1, "--reason", "Short loop", *options)[0] == 0
    assert call("retry", 1, *options) == (0, "The study will run as job 2.\n")
    node.reaches(study, "ok", pacs="delivered")
    assert "MPRAGE" in call("jobs", 2, *options)[1]
    assert call("purge", 2, *options)[0] == 0
    assert call("jobs", *options) == (0, "No jobs.\n")
    trail = call("audit", *options)[1]
    assert "rejected" in trail and "Doe" not in trail
