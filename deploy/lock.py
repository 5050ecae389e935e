"""Write constraints.txt, the lock file, from the environment that runs this script. `make lock` calls it.

It pins what pyproject.toml declares, with every extra, and all that those packages require in turn. Anything else that
happens to be installed is left out.
"""

import tomllib
from collections.abc import Iterable
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

CHECKOUT = Path(__file__).parents[1]
LOCK_FILE = CHECKOUT / "constraints.txt"
# Only PyPI's build of torch requires these. Leaving them out gives one lock, whichever build is installed.
CUDA_PREFIXES = ("nvidia-", "cuda-", "triton")
HEADER = """\
# The versions that consult-node is tested with, on Linux x86-64 and Python 3.11. `make lock` writes this file.
#   pip install --constraint constraints.txt .
# A constraint installs nothing by itself. The CUDA libraries of PyPI's torch are not listed: torch chooses them.
# docs/administrators.md says how to leave them out, and what is known of newer Pythons.
"""


def read_project() -> dict:
    """Return the `[project]` table of pyproject.toml."""
    return tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def declared_requirements(without_extra: str | None = None) -> list[Requirement]:
    """Return the project's dependencies and those of its extras, but not an extra's reference to the project itself."""
    project = read_project()
    extras = [lines for name, lines in project["optional-dependencies"].items() if name != without_extra]
    requirements = [Requirement(line) for lines in (project["dependencies"], *extras) for line in lines]
    return [requirement for requirement in requirements if requirement.name != project["name"]]


def installed_versions(requirements: Iterable[Requirement]) -> dict[str, str]:
    """Return the installed version of each requirement, and of all that it requires in turn, except CUDA.

    A local label such as `+cpu` is dropped, because only one index has that build. Raises PackageNotFoundError if a
    package is not installed.
    """
    versions: dict[str, str] = {}
    seen: set[tuple[str, str]] = set()

    def visit(requirement: Requirement, required_by_extra: str) -> None:
        if requirement.marker and not requirement.marker.evaluate({"extra": required_by_extra}):
            return
        name = canonicalize_name(requirement.name)
        if name.startswith(CUDA_PREFIXES):
            return
        for extra in ("", *requirement.extras):
            if (name, extra) not in seen:
                seen.add((name, extra))
                installed = distribution(name)
                versions[name] = Version(installed.version).public
                for line in installed.requires or ():
                    visit(Requirement(line), extra)

    for requirement in requirements:
        visit(requirement, "")
    return versions


def main() -> None:
    """Write the lock file."""
    versions = installed_versions(declared_requirements())
    LOCK_FILE.write_text(HEADER + "".join(f"{name}=={version}\n" for name, version in sorted(versions.items())))
    print(f"Pinned {len(versions)} packages in {LOCK_FILE.name}")


if __name__ == "__main__":
    main()
