"""A job of a fraction of a second. A study is a folder whose study.json says what to find, or how to go wrong."""

import json
import os
import signal
import time

import numpy as np

from consult_node.execute.out_folder import stage_folder
from pipeline.findings import UsageError, refused
from pipeline.image import Image
from pipeline.result_folder.document import ResultDocument, write_document
from tests.consult_node.rig import stand_in

JOB = f"{__name__}:run_job"
BIDS_JOB = f"{__name__}:run_bids_job"


def add_study(cohort, name, tip_mm=25.0, **behaviour):
    (cohort / name).mkdir(parents=True, exist_ok=True)
    (cohort / name / "study.json").write_text(json.dumps({"tip_mm": tip_mm, **behaviour}))


def starts(cohort):
    """Return the name, process, parent process and threads of each job that has started."""
    path = cohort / ".starts"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run_job(request, progress):
    (folder,) = request.inputs
    study = json.loads((folder / "study.json").read_text())
    with stage_folder(request.out) as out:
        start = {"name": folder.name, "pid": os.getpid(), "parent": os.getppid(), "threads": request.options.threads}
        with (folder.parent / ".starts").open("a") as file:
            file.write(json.dumps(start) + "\n")
        while study.get("waits") and not (folder.parent / ".go").exists():
            time.sleep(0.05)
        if study.get("fault") == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if study.get("fault") == "unreadable":
            raise UsageError("A file is cut short.")
        document = REFUSAL if study.get("fault") == "refused" else _found(study["tip_mm"], out)
        write_document(document, out)
    return document.status


def run_bids_job(request, progress):
    """Find a tract in any BIDS session."""
    with stage_folder(request.out) as out:
        write_document(stand_in.document(), out)


REFUSAL = ResultDocument.from_findings([refused("no_t1", "There is no T1.")])


def _found(tip_mm, out):
    """Write a left tract that is a rod from y = -40 to the tip, and return its document."""
    (out / "images" / "mni").mkdir(parents=True)
    affine = np.eye(4)
    affine[:3, 3] = (-35, -40, -10)
    Image(np.ones((3, 66 - int(tip_mm), 3), bool), affine).save(out / "images/mni/optic_radiation_left.nii.gz")
    return stand_in.document(ml_tp_mm=tip_mm)
