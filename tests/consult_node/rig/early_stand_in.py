"""Stand-ins for the work ahead of a job, which keep a record beside the study's cache."""

import time

from pydicom import dcmread

from consult_node.execute.worker import ChildFunctions
from tests.consult_node.rig import stand_in

FUNCTIONS = ChildFunctions(f"{__name__}:run_job", t1=f"{__name__}:process_t1")


def run_job(request, progress):
    _note(request.options.cache, f"job {len(request.inputs)}")
    return stand_in.run_job(request, progress)


def process_t1(request, progress):
    _note(request.cache, f"t1 {len(request.inputs)}")
    while "long-t1" in dcmread(request.inputs[0]).StudyDescription:
        time.sleep(0.05)


def begun(cache):
    """Return what has been started for a study, in order, each with its number of instances."""
    return (cache / "begun").read_text().splitlines() if (cache / "begun").exists() else []


def _note(cache, what):
    cache.mkdir(exist_ok=True)
    with (cache / "begun").open("a") as file:
        file.write(f"{what}\n")
