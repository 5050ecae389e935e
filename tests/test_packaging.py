"""The declared dependencies, the lock file and the wheel agree with the source."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Iterable
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from deploy.lock import CHECKOUT, LOCK_FILE, declared_requirements, installed_versions, read_project

PRODUCT = ("consult_node", "dicom_profiles", "pipeline")
DEVELOPMENT = ("tests", "benchmarks", "deploy")
# karawun declares a newer Python than it needs, so it is installed by a command of its own.
UNDECLARED = {"karawun"}


def imports_of(folders: Iterable[str]) -> dict[str, Path]:
    """Return each top-level module that the folders import anywhere, with one file that imports it."""
    found = {}
    for path in (path for folder in folders for path in (CHECKOUT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found |= {alias.name.partition(".")[0]: path for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                found[node.module.partition(".")[0]] = path
    return found


def locked_versions() -> dict[str, str]:
    """Return the version of each package in the lock file."""
    return dict(line.split("==") for line in LOCK_FILE.read_text().splitlines() if not line.startswith("#"))


@pytest.mark.parametrize(
    ("folders", "own", "without_extra"),
    [(PRODUCT, PRODUCT, "dev"), (DEVELOPMENT, PRODUCT + DEVELOPMENT, None)],
    ids=["product", "development"],
)
def test_every_direct_import_is_declared(folders, own, without_extra):
    declared = {canonicalize_name(requirement.name) for requirement in declared_requirements(without_extra)}
    providers = packages_distributions()
    undeclared = {
        module: path
        for module, path in imports_of(folders).items()
        if module not in {*own, *UNDECLARED, *sys.stdlib_module_names}
        and declared.isdisjoint(map(canonicalize_name, providers.get(module, ())))
    }
    assert not undeclared, "Declare these in pyproject.toml, and run `make lock`."


def test_tests_never_import_benchmarks():
    assert imports_of(["tests"]).get("benchmarks") is None, "Move what both need to tests/support."


def test_the_dev_extra_includes_every_other_extra():
    project = read_project()
    extras = project["optional-dependencies"]
    (itself,) = (requirement for requirement in map(Requirement, extras["dev"]) if requirement.name == project["name"])
    assert itself.extras == set(extras) - {"dev"}


def test_every_declared_dependency_is_locked_within_its_range():
    locked = locked_versions()
    unlocked = [
        str(requirement)
        for requirement in declared_requirements()
        if (name := canonicalize_name(requirement.name)) not in locked or locked[name] not in requirement.specifier
    ]
    assert not unlocked, "Run `make lock`."


def test_every_indirect_dependency_is_locked():
    assert not installed_versions(declared_requirements()).keys() - locked_versions().keys(), "Run `make lock`."


def test_the_lock_names_no_host_path_or_local_version():
    pins = [line for line in LOCK_FILE.read_text().splitlines() if not line.startswith("#")]
    assert pins and not [pin for pin in pins if not re.fullmatch(r"[a-z0-9-]+==[0-9][0-9a-z.]*", pin)]


@pytest.mark.parametrize("name", ["Makefile", "deploy/Containerfile", "docs/administrators.md"])
def test_each_way_to_install_uses_the_lock_and_its_torch(name):
    text = (CHECKOUT / name).read_text(encoding="utf-8")
    assert f"--constraint {LOCK_FILE.name}" in text
    assert set(re.findall(r"torch==([0-9.]*[0-9])", text)) == {locked_versions()["torch"]}


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    """That includes the recipes, profiles, weights, templates and migrations."""
    source = tmp_path / "source"
    for package in PRODUCT:
        shutil.copytree(CHECKOUT / package, source / package, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    built = subprocess.run(build, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stdout + built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
