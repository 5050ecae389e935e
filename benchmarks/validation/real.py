"""The real studies, which have no known tip: each must end marked for review, or in a refusal that says why."""

import json

from benchmarks.real import WORK, real_study
from benchmarks.targets import Targets
from consult_node.cli.terminal import print_summary
from consult_node.job import run_job
from consult_node.request import JobRequest
from pipeline.findings import Status
from pipeline.options import Options

ALLOWED = {"philips-2mm": (Status.REVIEW,), "siemens-xa30": (Status.REVIEW, Status.REFUSED)}


def main() -> None:
    targets = Targets()
    for name, allowed in ALLOWED.items():
        out, options = WORK / "real" / f"{name}.result", Options(cache=WORK / "real" / f"{name}.cache")
        status = run_job(JobRequest(out, (real_study(name),), options=options))
        print_summary(json.loads((out / "result.json").read_text()))
        targets.check(f"{name} ends as {' or '.join(allowed)}", status, status in allowed)
    targets.leave()


if __name__ == "__main__":
    main()
