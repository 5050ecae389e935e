import json
import os
import pickle
import subprocess
import sys
import tarfile
from types import SimpleNamespace

import pytest
from hypothesis import settings

from pipeline.runtime.exclusion import one_at_a_time
from tests.support.needs import shared

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """Return a temporary folder that all of pytest-xdist's workers share."""
    own = tmp_path_factory.getbasetemp()
    return (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "common"


@pytest.fixture(scope="session")
def real_study(common_folder):
    """Return a function that unpacks a real study by name and returns its folder, which tests must not change."""

    def unpack(name):
        root = common_folder / f"{name}-unpacked"
        with one_at_a_time(common_folder, name):
            if not root.exists():
                with tarfile.open(shared(f"studies/{name}.tar.xz")) as archive:
                    archive.extractall(root, filter="data")
        return root / name

    return unpack


@pytest.fixture(scope="session")
def philips_run(real_study, common_folder):
    """Run `consult-node run` on philips-2mm once, and return its folders and outputs for all tests to share."""
    study = real_study("philips-2mm")
    out, cache_folder, printed = (common_folder / name for name in ("out", "cache", "printed.txt"))
    with one_at_a_time(common_folder, "run"):
        if not printed.exists():
            command = [sys.executable, "-m", "consult_node", "run", study, "--out", out, "--cache", cache_folder]
            finished = subprocess.run(command, capture_output=True, text=True, check=False)
            assert finished.returncode == 0, finished.stderr
            printed.write_text(finished.stdout)
    return SimpleNamespace(
        study=study,
        out=out,
        cache=cache_folder,
        printed=printed.read_text(),
        summary=json.loads((out / "result.json").read_text()),
        preparation=pickle.loads(next(cache_folder.glob("*.preparation")).read_bytes()),
    )
