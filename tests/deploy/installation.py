"""Carries out the Containerfile's steps without a container engine, with its paths moved under a temporary folder."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

from tests.support.needs import tool

CHECKOUT = Path(__file__).parents[2]
USER = 10001
PREFIX, HOME = "opt/consult-node", "var/lib/consult-node"
SYSTEM_PATH = "/usr/bin:/bin:/usr/sbin"  # the system's Python, and nothing of the developer's


def as_plain_user():
    """Return the prefix that runs a command as the image's user."""
    return [tool("setpriv", "util-linux"), f"--reuid={USER}", f"--regid={USER}", "--clear-groups", "--no-new-privs"]


def install(root):
    """Carry out each COPY from the checkout and each RUN under `root`. Only `useradd` runs as the root user."""
    root.chmod(0o755)
    for folder in ("build", PREFIX, "etc", "var/lib"):
        (root / folder).mkdir(parents=True)
    for name in ("passwd", "group"):
        (root / "etc" / name).touch()
    for line in (CHECKOUT / "deploy" / "Containerfile").read_text().splitlines():
        match line.split():
            case ["COPY", *sources, target] if not sources[0].startswith("--from"):
                _copy(sources, root / "build" / target)
            case ["RUN", "useradd", *arguments]:
                subprocess.run([tool("useradd", "passwd"), "--prefix", root, *arguments], check=True)
            case ["RUN", *words]:
                _run(" ".join(words).replace(f"/{PREFIX}", shlex.quote(str(root / PREFIX))), root)


def _copy(sources, target):
    for source in (CHECKOUT / name for name in sources):
        if source.is_dir():
            shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(source, target)


def _run(command, root):
    subprocess.run(["chown", "-R", f"{USER}:{USER}", root / "build", root / PREFIX], check=True)
    for_pip = {name: value for name, value in os.environ.items() if name.startswith("PIP_")}
    environment = for_pip | {"PATH": SYSTEM_PATH, "HOME": str(root / "build")}
    subprocess.run([*as_plain_user(), "sh", "-c", command], cwd=root / "build", env=environment, check=True)


def start_isolated(root, *arguments):
    """Start the installed command as the image's user, with a read-only installation and only loopback."""
    prepare = (
        'ip link set lo up && mount --bind -o ro "$0/opt" "$0/opt" && mount --bind "$0/etc/passwd" /etc/passwd '
        '&& exec "$@"'
    )
    line = [tool("unshare", "util-linux"), "--net", "--mount", "sh", "-c", prepare, root, *as_plain_user()]
    environment = {"PATH": f"{root / PREFIX}/bin:{SYSTEM_PATH}", "HOME": str(root / HOME), "LANG": "C.UTF-8"}
    return subprocess.Popen(
        [*line, "consult-node", *arguments], cwd=root / HOME, env=environment, stdout=subprocess.PIPE, text=True
    )
