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
    """Call it with an archive's name to get the unpacked folder, which tests must not change."""
    root = tmp_path_factory.mktemp("studies")

    @cache
    def unpack(name):
        with tarfile.open(shared(f"studies/{name}.tar.xz")) as archive:
            archive.extractall(root, filter="data")
        return root / name

    return unpack


@pytest.fixture(scope="session")
def philips_run(real_study, tmp_path_factory):
    """The one real run that tests share, made by the command itself."""
    folder = tmp_path_factory.mktemp("philips")
    study, out, kept = real_study("philips-2mm"), folder / "out", folder / "cache"
    command = [sys.executable, "-m", "consult_node", "run", study, "--out", out, "--cache", kept]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
    return SimpleNamespace(
        study=study,
        out=out,
        cache=kept,
        printed=finished.stdout,
        summary=json.loads((out / "result.json").read_text()),
        preparation=pickle.loads(next(kept.glob("*.preparation")).read_bytes()),
    )
