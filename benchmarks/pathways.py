"""Measures the time that each cranial nerve adds to a run of philips-2mm, its report and exports included."""

import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.support.real import WORK, real_study
from benchmarks.support.targets import Targets
from consult_node.job import run_job
from consult_node.request import JobRequest
from pipeline.findings import Status
from pipeline.options import Options
from pipeline.preparation import TRACKING_CACHE

CACHE = WORK / "real" / "philips-2mm.cache"
CRANIAL_NERVES = ("optic-nerve", "olfactory")
MAX_SECONDS = 60


def job_seconds(*pathways: str) -> float:
    """Return the time of a job with the optic radiation and these pathways. Exit if the study is refused."""
    options = Options(pathways=("optic-radiation", *pathways), cache=CACHE)
    shutil.rmtree(CACHE / TRACKING_CACHE, ignore_errors=True)
    with TemporaryDirectory() as folder:
        started = time.perf_counter()
        if run_job(JobRequest(Path(folder) / "out", (real_study("philips-2mm"),), options=options)) is Status.REFUSED:
            raise SystemExit("philips-2mm was refused, so the job's time means nothing.")
        return time.perf_counter() - started


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    targets = Targets()
    job_seconds()  # leaves the preparation in the cache, and the kernels loaded
    plain = job_seconds()
    for pathway in CRANIAL_NERVES:
        added = job_seconds(pathway) - plain
        targets.check(f"{pathway} adds at most {MAX_SECONDS} s", f"{added:.0f} s", added <= MAX_SECONDS)
    targets.exit()


if __name__ == "__main__":
    main()
