import errno
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from consult_node.config.file import load_config
from tests.consult_node.console.rig import HASH
from tests.deploy.installation import CHECKOUT, HOME, PREFIX, USER, install, start_isolated
from tests.support.needs import missing, tool

DEPLOY = CHECKOUT / "deploy"
FETCH = "import sys, urllib.request; sys.stdout.buffer.write(urllib.request.urlopen(sys.argv[1]).read())"


def test_systemd_accepts_the_unit_without_a_warning(tmp_path):
    """systemd looks for the program, so the path is changed to this environment's. A misspelt key only warns."""
    unit = tmp_path / "consult-node.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace(f"/{PREFIX}", sys.prefix))
    verified = subprocess.run([tool("systemd-analyze", "systemd"), "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and unit.name not in verified.stdout + verified.stderr, verified


@pytest.mark.parametrize("name", ["node.toml", "trial.toml"])
def test_the_configurations_are_valid_and_store_where_the_service_may_write(name):
    assert load_config(DEPLOY / name).storage.path == Path("/", HOME)


def test_every_setting_that_is_commented_out_can_be_switched_on(tmp_path):
    text = re.sub(r"(?m)^#(?=\S)", "", (DEPLOY / "node.toml").read_text())
    (tmp_path / "node.toml").write_text(re.sub(r"the line that .* prints", HASH, text))
    for name in ("console.pem", "console.key"):
        (tmp_path / name).touch()
    config = load_config(tmp_path / "node.toml")
    assert config.console.accounts and config.console.tls and config.destinations[1].hold == "always"


@pytest.fixture
def installation():
    """Yield a folder in which the Containerfile's steps have been carried out."""
    if os.geteuid():
        missing("it takes root to make namespaces and to become another user")
    root = Path(tempfile.mkdtemp())  # pytest's own folders are closed to other users
    try:
        install(root)
        yield root
    finally:
        shutil.rmtree(root)


@pytest.mark.validate
def test_a_whole_job_runs_without_root_or_network_from_a_read_only_installation(installation):
    with start_isolated(installation, "demo", "--stay") as node:
        try:
            address = next((found[1] for line in node.stdout if (found := re.match(r"See it at (\S+)", line))), None)
            assert address, "the demo ended without a result"
            assert_confined(node.pid, installation)
            assert b"Left tip" in fetch(node.pid, address)
            viewer = address.replace("/jobs/", "/api/v1/jobs/") + "/viewer/axial.png?x=0&y=0&z=0&field_mm=200"
            assert fetch(node.pid, viewer).startswith(b"\x89PNG")
        finally:
            node.terminate()
    assert node.returncode == 0
    out = installation / HOME / "demo-output"
    assert all(json.loads((out / "result" / "result.json").read_text())["optic_radiation"].values())
    assert list((out / "archive").iterdir())


def assert_confined(pid, installation):
    """Assert that the process is not root, has only loopback, and cannot write to its installation."""
    assert set(psutil.Process(pid).uids()) == {USER}
    links = subprocess.check_output([*in_network_of(pid), tool("ip", "iproute2"), "-json", "link", "show", "up"])
    assert [link["ifname"] for link in json.loads(links)] == ["lo"]
    with pytest.raises(OSError) as refusal:
        Path(f"/proc/{pid}/root{installation}", PREFIX, "probe").touch()
    assert refusal.value.errno == errno.EROFS


def fetch(pid, address):
    """Return the body of an HTTP GET, made inside the process's network namespace."""
    return subprocess.check_output([*in_network_of(pid), sys.executable, "-c", FETCH, address], env={})


def in_network_of(pid):
    """Return the prefix that runs a command in the process's network namespace."""
    return [tool("nsenter", "util-linux"), f"--target={pid}", "--net"]
