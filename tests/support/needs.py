"""Finds the data and programs that tests need from outside the checkout."""

import os
import shutil
import sys
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("CONSULT_SHARED", Path(__file__).parents[3] / "shared"))


def missing(reason):
    """Skip the test for this reason, or fail it in CI."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """Return a path in the folder of real studies and atlases. Skip the test if it is absent, or fail it in CI."""
    path = SHARED / relative
    if not path.exists():
        missing(f"{path} is absent: set CONSULT_SHARED to the folder that holds studies/ and atlas/")
    return path


def tool(name, package):
    """Return the path of a system program, ignoring pynetdicom's scripts that have DCMTK's names.

    Skip the test if it is absent, or fail it in CI.
    """
    for folder in [*os.environ["PATH"].split(os.pathsep), "/usr/sbin"]:
        found = shutil.which(name, path=folder)
        if found and Path(folder) != Path(sys.executable).parent and not _is_pynetdicom_script(Path(found)):
            return found
    missing(f"{name} is absent: install the Debian package {package}")


def npm_package(name):
    """Return the folder of an npm package that `.ci/run` installs. Skip the test if it is absent, or fail it in CI."""
    folder = Path(sys.prefix, "npm", "node_modules", name)
    if not folder.is_dir():
        missing(f"{name} is absent: run `npm install --prefix {folder.parents[1]} {name}`")
    return folder


def _is_pynetdicom_script(path):
    with path.open("rb") as file:
        return b"pynetdicom" in file.read(512)
