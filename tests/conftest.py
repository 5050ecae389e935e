import json
import pickle
import subprocess
import sys
import tarfile
from functools import cache
from types import SimpleNamespace

import pytest
from hypothesis import settings

from tests.support.needs import shared

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_study(tmp_path_factory):
    """Return a function that unpacks a real study by name and returns its folder, which tests must not change."""
    root = tmp_path_factory.mktemp("studies")

    @cache
    def unpack(name):
        with tarfile.open(shared(f"studies/{name}.tar.xz")) as archive:
            archive.extractall(root, filter="data")
        return root / name

    return unpack


@pytest.fixture(scope="session")
def philips_run(real_study, tmp_path_factory):
    """Run `consult-node run` on philips-2mm once, and return its folders and outputs for all tests to share."""
    folder = tmp_path_factory.mktemp("philips")
    study, out, cache_folder = real_study("philips-2mm"), folder / "out", folder / "cache"
    command = [sys.executable, "-m", "consult_node", "run", study, "--out", out, "--cache", cache_folder]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
    return SimpleNamespace(
        study=study,
        out=out,
        cache=cache_folder,
        printed=finished.stdout,
        summary=json.loads((out / "result.json").read_text()),
        preparation=pickle.loads(next(cache_folder.glob("*.preparation")).read_bytes()),
    )
