"""Pushes 20 studies from 8 senders to the node and to Orthanc, while a job keeps a core busy.

Each study is real instances of `philips-2mm` under a new Study Instance UID. Senders are DCMTK's storescu. Nagle's
algorithm is switched off for DCMTK and Orthanc, because its delays would otherwise dominate their times.
"""

import argparse
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from pydicom import dcmread

from benchmarks.support.real import WORK, real_study
from tests.consult_node.rig.nodes import Site
from tests.consult_node.rig.peers import HOST, dcmtk, orthanc, until
from tests.consult_node.rig.studies import TinyStudy

STUDIES, SENDERS = 20, 8
MIN_RATE_RATIO = 0.5
MAX_ECHO_SECONDS = 1.0
ENVIRONMENT = os.environ | {"TCP_NODELAY": "1"}


@dataclass(frozen=True)
class Timing:
    """The time that a push took, the SCP's CPU time, and the slowest C-ECHO meanwhile."""

    seconds: float
    cpu_seconds: float
    slowest_echo_seconds: float


def write_studies(folder: Path, instances: int) -> list[Path]:
    """Write copies of part of philips-2mm, each with its own Study Instance UID, and return their folders."""
    files = sorted(path for path in real_study("philips-2mm").rglob("*") if path.is_file())
    files = files[:: max(1, len(files) // instances)][:instances]
    uid = dcmread(files[0]).StudyInstanceUID
    studies = [folder / f"study-{number}" for number in range(STUDIES)]
    for number, study in enumerate(studies):
        study.mkdir()
        for index, file in enumerate(files):
            content = file.read_bytes().replace(uid.encode(), f"{uid[:-2]}{number:02}".encode())
            (study / f"{index}.dcm").write_bytes(content)
    os.sync()
    return studies


def push_all(studies: list[Path], port: int, called: str, server: psutil.Process) -> Timing:
    """Send the studies by C-STORE from several senders at once, with a C-ECHO every half second, and time it."""

    def run(program: str, *arguments: object) -> None:
        line = [dcmtk(program), "-aec", called, HOST, str(port), *map(str, arguments)]
        subprocess.run(line, env=ENVIRONMENT, check=True)

    def slowest_echo() -> float:
        slowest = 0.0
        while not done.wait(0.5):
            asked = time.monotonic()
            run("echoscu")
            slowest = max(slowest, time.monotonic() - asked)
        return slowest

    done = threading.Event()
    started, cpu_before = time.monotonic(), sum(server.cpu_times()[:2])
    with ThreadPoolExecutor(1) as watcher, ThreadPoolExecutor(SENDERS) as senders:
        echo = watcher.submit(slowest_echo)
        try:
            list(senders.map(lambda study: run("storescu", "--scan-directories", study), studies))
            seconds = time.monotonic() - started
        finally:
            done.set()
    return Timing(seconds, sum(server.cpu_times()[:2]) - cpu_before, echo.result())


def measure(folder: Path, instances: int) -> bool:
    """Push to Orthanc and to the node, print the figures, and return whether every target was met."""
    studies = write_studies(folder, instances)
    sent = sum(len(list(study.iterdir())) for study in studies)
    with ExitStack() as stack:
        site, busy = Site(folder, stack), TinyStudy("busy")
        site.node.push(busy.instances)
        until(lambda: site.node.line(busy).step)
        peer_port = stack.enter_context(orthanc(folder / "orthanc", environment=ENVIRONMENT))
        peer = next(child for child in psutil.Process().children() if child.name() == "Orthanc")
        theirs = push_all(studies, peer_port, "PACS", peer)
        ours = push_all(studies, site.node.port, "CONSULT", psutil.Process(site.process.pid))
        assert site.node.line(busy).job.state == "running"
        recorded = sum(line.study.instances for line in site.node.actions.list_jobs().lines)
        stored = min(recorded, len(list(site.node.storage.studies.glob("*/instances/*")))) - len(busy.instances)

    print(f"{STUDIES} studies, {sent} instances, {SENDERS} senders, one job running")
    for name, timing in (("consult-node", ours), ("Orthanc", theirs)):
        print(
            f"{name:13}{sent / timing.seconds:6.0f} instances/s  {1000 * timing.cpu_seconds / sent:5.1f} ms CPU each  "
            f"slowest C-ECHO {timing.slowest_echo_seconds:.2f} s"
        )
    ratio = theirs.seconds / ours.seconds
    print(f"lost {sent - stored} (target 0); rate {ratio:.2f}× Orthanc's (target {MIN_RATE_RATIO}×)")
    return stored == sent and ratio >= MIN_RATE_RATIO and ours.slowest_echo_seconds < MAX_ECHO_SECONDS


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=300, help="in each study")
    WORK.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=WORK) as folder:  # a real disk, which /tmp need not be
        if not measure(Path(folder), parser.parse_args().instances):
            raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
