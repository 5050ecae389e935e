"""The stand-in job, with the images, figures and report of a hand-made result."""

from pydicom import dcmread

from pipeline.findings import note, review
from pipeline.result_folder.writer import summary, write_images_and_tracts, write_summary
from pipeline.side import Side
from tests.consult_node.rig import stand_in
from tests.dicom_profiles.handmade import small_result

JOB = "tests.consult_node.console.pictured:run_job"
DOUBTS = (
    note("no_reverse_phase", "There is no reversed series, so distortion was corrected against the T1."),
    review("few_directions", "The diffusion series has few directions, so the loop may be drawn too short."),
)


def run_job(request, progress):
    status = stand_in.run_job(request, progress)
    if status != "refused":
        script = dcmread(request.inputs[0]).StudyDescription.split()
        sides = (Side.LEFT,) if "one-sided" in script else tuple(Side)
        write_folder(small_result(findings=DOUBTS if status == "review" else (), sides=sides), request.out)
        (request.out / "report.pdf").write_bytes(b"%PDF-1.4")
    return status


def write_folder(result, folder):
    write_images_and_tracts(result, folder)
    write_summary(summary(result), folder)
