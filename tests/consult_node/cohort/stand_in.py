"""A job of a fraction of a second. A study is a folder whose study.json says what to find, or how to go wrong."""

import json
import os
import signal
import time

import numpy as np

from consult_node.execute.out_folder import stage_folder
from pipeline.findings import UsageError
from pipeline.image import Image

JOB = f"{__name__}:run_job"


def add_study(cohort, name, tip_mm=25.0, **behaviour):
    (cohort / name).mkdir(parents=True, exist_ok=True)
    (cohort / name / "study.json").write_text(json.dumps({"tip_mm": tip_mm, **behaviour}))


def starts(cohort):
    """The name, process, parent process and threads of each job that has started."""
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
        summary = REFUSAL if study.get("fault") == "refused" else _found(study["tip_mm"], out)
        (out / "result.json").write_text(json.dumps(summary))
    return summary["status"]


REFUSAL = {
    "status": "refused",
    "findings": [{"code": "no_t1", "severity": "refused", "message": "There is no T1."}],
    "optic_radiation": {"left": None, "right": None},
}


def _found(tip_mm, out):
    """On the left, a rod from y = -40 to the tip."""
    (out / "images" / "mni").mkdir(parents=True)
    affine = np.eye(4)
    affine[:3, 3] = (-35, -40, -10)
    Image(np.ones((3, 66 - int(tip_mm), 3), bool), affine).save(out / "images/mni/optic_radiation_left.nii.gz")
    left = {"ml_tp_mm": tip_mm, "ml_tp_range_mm": [tip_mm - 3, tip_mm + 2], "nml_tp_mm": tip_mm}
    return {"status": "ok", "findings": [], "optic_radiation": {"left": left, "right": None}}
