"""A short job in place of the pipeline. `python -m tests.consult_node.rig.stand_in CONFIG` serves with it."""

import json
import os
import signal
import sys
import time
from pathlib import Path

from pydicom import dcmread
from pydicom.uid import ExplicitVRLittleEndian, SecondaryCaptureImageStorage, SegmentationStorage, generate_uid

from dicom_profiles.source import PRODUCT

JOB = "tests.consult_node.rig.stand_in:run_job"
CLASSES = (SegmentationStorage, SecondaryCaptureImageStorage, SecondaryCaptureImageStorage)


def run_job(request, progress):
    """Writes three objects a profile. Each says in its Image Comments how many instances the job was given."""
    source = dcmread(request.inputs[0])
    script = source.StudyDescription.split()
    progress("reading")
    if "crash" in script:
        os.kill(os.getpid(), signal.SIGKILL)
    if "slow" in script:
        time.sleep(0.7)
    while "wait" in script and not (request.options.cache.parent / "go").exists():
        time.sleep(0.05)
    while "busy" in script:
        pass
    progress("writing")
    status = next((word for word in ("review", "refused") if word in script), "ok")
    staging = request.out.with_name("staging")
    staging.mkdir()
    for profile in request.profiles if status != "refused" else ():
        _write_objects(source, len(request.inputs), staging / "dicom" / Path(profile).stem)
    findings = [] if status == "ok" else [{"code": "scripted", "severity": status, "message": "As scripted."}]
    result = {"format": 1, "status": status, "findings": findings, "provenance": {"method": request.options.method}}
    result["provenance"]["edition"] = vars(request.edition)
    result["optic_radiation"] = {"left": {"ml_tp_mm": 25.4}, "right": None}
    (staging / "result.json").write_text(json.dumps(result))
    staging.rename(request.out)
    return status


def _write_objects(source, instances, folder):
    folder.mkdir(parents=True)
    source.update({"SeriesInstanceUID": generate_uid(), "ManufacturerModelName": PRODUCT, "SeriesNumber": 9000})
    source.update({"SeriesDescription": folder.name, "ImageComments": str(instances)})
    source.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    for index, sop_class in enumerate(CLASSES):
        source.SOPClassUID, source.SOPInstanceUID = sop_class, generate_uid()
        source.save_as(folder / f"{index}.dcm", enforce_file_format=True)


if __name__ == "__main__":
    from consult_node.cli.node.serve import serve_until_signalled

    serve_until_signalled(Path(sys.argv[1]), JOB)
