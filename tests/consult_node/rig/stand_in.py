"""A short job in place of the pipeline. `python -m tests.consult_node.rig.stand_in CONFIG` serves with it."""

import os
import signal
import sys
import time
from pathlib import Path

from pydicom import dcmread
from pydicom.uid import ExplicitVRLittleEndian, SecondaryCaptureImageStorage, SegmentationStorage, generate_uid

from consult_node.execute.out_folder import copy_out
from dicom_profiles.source import PRODUCT
from pipeline.findings import Finding, Severity
from pipeline.result_folder.document import ResultDocument, write_document

JOB = "tests.consult_node.rig.stand_in:run_job"
CLASSES = (SegmentationStorage, SecondaryCaptureImageStorage, SecondaryCaptureImageStorage)


def run_job(request, progress):
    """Write three objects for each profile. Each says in its Image Comments how many instances the job was given."""
    source = dcmread(request.inputs[0])
    script = source.StudyDescription.split()
    progress("reading")
    if "crash" in script:
        os.kill(os.getpid(), signal.SIGKILL)
    if "slow" in script:
        time.sleep(0.7)
    if "wait" in script:
        _wait_for_go(request.options.cache)
    while "busy" in script:
        pass
    progress("writing")
    status = next((word for word in ("review", "refused") if word in script), "ok")
    staging = request.out.with_name("staging")
    staging.mkdir()
    for profile in request.profiles if status != "refused" else ():
        _write_objects(source, len(request.inputs), staging / "dicom" / Path(profile).stem)
    if "first" in script:
        copy_out(staging, staging.glob("dicom/pacs/[02].dcm"), request.first_out)
        progress("drawing")
        _wait_for_go(request.options.cache)
    write_document(document(status, method=request.options.method, edition=vars(request.edition)), staging)
    staging.rename(request.out)
    return status


def _wait_for_go(cache):
    while not (cache.parent / "go").exists():
        time.sleep(0.05)


def document(status="ok", ml_tp_mm=25.4, **provenance):
    """Return a valid result document with this status, in which only the left optic radiation was found."""
    findings = [] if status == "ok" else [Finding("scripted", Severity(status), "As scripted.")]
    left = {
        "ml_tp_mm": ml_tp_mm,
        "ml_tp_range_mm": (round(ml_tp_mm - 3, 1), round(ml_tp_mm + 2, 1)),
        "nml_tp_mm": ml_tp_mm,
        "volume_ml": 16.0,
        "streamlines": 10_000,
        "margin_mm": 3.0,
        "tip_ras_mm": (-34, 25 - ml_tp_mm, -9),
        "temporal_pole_ras_mm": (-34, 25, -20),
        "lgn_ras_mm": None,
        "resections": [],
        "bundles": {},
    }
    identity = [[float(row == column) for column in range(4)] for row in range(4)]
    return ResultDocument.from_findings(
        findings,
        optic_radiation={"left": left, "right": None},
        provenance={**provenance, "regions": [], "t1_to_head": identity},
    )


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
