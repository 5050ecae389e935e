"""The time that each further pathway adds to a run of philips-2mm, its report and exports included."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.real import WORK, real_study
from benchmarks.targets import Targets
from consult_node.job import run_job
from consult_node.request import JobRequest
from pipeline.options import Options

FURTHER = ("optic-nerve", "olfactory")
MOST_SECONDS = 60


def job_seconds(*pathways: str) -> float:
    options = Options(pathways=("optic-radiation", *pathways), cache=WORK / "real" / "philips-2mm.cache")
    with TemporaryDirectory() as folder:
        started = time.perf_counter()
        run_job(JobRequest(Path(folder) / "out", (real_study("philips-2mm"),), options=options))
        return time.perf_counter() - started


def main() -> None:
    targets = Targets()
    job_seconds()  # leaves the preparation in the cache, and the kernels loaded
    plain = job_seconds()
    for pathway in FURTHER:
        added = job_seconds(pathway) - plain
        targets.check(f"{pathway} adds at most {MOST_SECONDS} s", f"{added:.0f} s", added <= MOST_SECONDS)
    targets.leave()


if __name__ == "__main__":
    main()
