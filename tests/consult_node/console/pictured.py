"""The stand-in job, extended with the images, figures and report of a small synthetic result."""

from pydicom import dcmread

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
        write_folder(small_result(findings=FINDINGS if status == "review" else (), sides=sides), request.out)
        (request.out / "report.pdf").write_bytes(b"%PDF-1.4")
    return status


def write_folder(result, folder):
    write_images_and_tracts(result, folder)
    write_document(build_document(result), folder)
