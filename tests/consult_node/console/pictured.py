"""The stand-in job, extended with the images, figures and report of a small synthetic result."""

from dataclasses import replace

import numpy as np
from pydicom import dcmread

from consult_node.edits.effect import with_edit_findings
from consult_node.edits.options import with_edits
from pipeline.findings import note, review
from pipeline.result_folder.document import write_document
from pipeline.result_folder.writer import build_document, write_images_and_tracts
from pipeline.side import Side
from tests.consult_node.rig import stand_in
from tests.dicom_profiles.handmade import small_result

JOB = "tests.consult_node.console.pictured:run_job"
FINDINGS = (
    note("no_reverse_phase", "There is no reversed series, so distortion was corrected against the T1."),
    review("few_directions", "The diffusion series has few directions, so the loop may be drawn too short."),
)


def run_job(request, progress):
    status = stand_in.run_job(request, progress)
    if status != "refused":
        script = dcmread(request.inputs[0]).StudyDescription.split()
        sides = (Side.LEFT,) if "one-sided" in script else tuple(Side)
        result = small_result(findings=FINDINGS if status == "review" else (), sides=sides)
        result = _edited(result, with_edits(request.options, request.edit_set))
        write_folder(with_edit_findings(result, request.edit_set), request.out)
        (request.out / "report.pdf").write_bytes(b"%PDF-1.4")
    return status


def _edited(result, options):
    """Move a tip 4 mm back if an exclusion ROI holds it, and measure from a user's pole."""
    radiations = dict(result.radiations)
    for side, found in radiations.items():
        if found:
            exclusion, pole = options.regions.get("exclusion"), options.temporal_poles.get(side, found.temporal_pole)
            tip = found.tip - (0, 4 if exclusion and exclusion.sample(found.tip, order=0) else 0, 0)
            ml_tp_mm = round(float(pole[1] - tip[1]), 1)
            radiations[side] = replace(found, tip=tip, temporal_pole=np.array(pole), ml_tp_mm=ml_tp_mm)
    return replace(result, radiations=radiations)


def write_folder(result, folder):
    write_images_and_tracts(result, folder)
    write_document(build_document(result), folder)
