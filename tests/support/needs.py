"""What tests need from outside the checkout. Without it they skip and say why, but never in CI."""

import os
import shutil
import sys
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("CONSULT_SHARED", Path(__file__).parents[3] / "shared"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        missing(f"{path} is absent: set CONSULT_SHARED to the folder that holds studies/ and atlas/")
    return path


def tool(name, package):
    """The path of a system program. pynetdicom installs scripts with DCMTK's names, which are passed over."""
    for folder in [*os.environ["PATH"].split(os.pathsep), "/usr/sbin"]:
        found = shutil.which(name, path=folder)
        if found and Path(folder) != Path(sys.executable).parent and not _is_pynetdicom_script(Path(found)):
            return found
    missing(f"{name} is absent: install the Debian package {package}")


def _is_pynetdicom_script(path):
    with path.open("rb") as file:
        return b"pynetdicom" in file.read(512)
