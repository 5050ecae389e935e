"""The one job behind `run`, `batch` and the node's worker: a study in, a result folder out."""

from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.out_folder import staged
from consult_node.request import JobRequest
from dicom_profiles.intake import load_study
from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.profiles import load_profile
from dicom_profiles.source import Source
from pipeline.analysis import analyse, check_options
from pipeline.findings import Refusal, Status
from pipeline.progress import Progress, Steps
from pipeline.result_folder import refusal_summary, summary, write_images_and_tracts, write_summary
from pipeline.scans import Scans


def run_job(request: JobRequest, progress: Progress | None = None) -> Status:
    """Write the result folder `request.out`. A refusal writes result.json alone; a wrong request raises UsageError."""
    check_options(request.options)
    for profile in request.profiles:
        load_profile(profile)
    step = Steps(progress)
    with staged(request.out) as folder, TemporaryDirectory() as workdir:
        try:
            step("reading the study")
            scans, source = _read(request, Path(workdir))
            result = analyse(scans, request.options, step)
        except Refusal as refusal:
            content = refusal_summary(refusal.findings)
        else:
            step("report and exports")
            failures = write_outputs(replace(result, seconds=step.seconds()), source, request.profiles, folder)
            step("images and tracts")
            write_images_and_tracts(result, folder)
            content = summary(replace(result, findings=(*result.findings, *failures)))
            content["provenance"]["series"] = [asdict(series) for series in source.series] if source else []
        write_summary(content | {"seconds": step.seconds()}, folder)
    return content["status"]


def _read(request: JobRequest, workdir: Path) -> tuple[Scans, Source | None]:
    if request.nifti:
        from pipeline.nifti_input import load_scans

        return load_scans(*request.nifti), None
    study = load_study(request.inputs, workdir)
    return study.scans, study.source
