"""The job that `run`, `batch` and the node's worker all call. It turns one study into a result folder."""

from dataclasses import asdict, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.edits.effect import WAY_BACK, with_edit_findings
from consult_node.edits.options import with_edits
from consult_node.execute.out_folder import copy_out, stage_folder
from consult_node.execute.prior_t1 import prior_t1_of, with_prior_t1
from consult_node.execute.segmentation_rois import find_study_rois, named_rois, without_segmentations
from consult_node.request import JobRequest
from dicom_profiles.intake import load_study, read_header
from dicom_profiles.intake.bold_runs import read_bold_runs
from dicom_profiles.intake.selection.patients import pseudonym
from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.profiles import load_profile
from dicom_profiles.source import Edition, Source
from pipeline.analysis import analyse, check_options
from pipeline.core.scans import Scans
from pipeline.findings import Refusal, Status, refused
from pipeline.functional.series.scan import BoldRun
from pipeline.io.bids import load_session
from pipeline.pathways.loading import load_recipes
from pipeline.result import Result
from pipeline.result_folder.document import EditionEntry, ResultDocument, SeriesEntry, write_document
from pipeline.result_folder.writer import StudyOrigin, build_document, writing_images_and_tracts
from pipeline.runtime.background import in_background
from pipeline.runtime.progress import Progress, Steps
from pipeline.runtime.threads import use_threads
from pipeline.user_rois.names import BadRoi


def run_job(request: JobRequest, progress: Progress | None = None) -> Status:
    """Analyse the study, write the result folder `request.out`, and return the result's status.

    A refused study gets result.json alone. `progress` is called with the name of each step as it starts. Raises
    `UsageError` if the request is wrong, and then leaves `request.out` as it was.
    """
    check_request(request)
    use_threads(request.options.threads)
    step = Steps(progress)
    with stage_folder(request.out) as folder, TemporaryDirectory() as workdir:
        try:
            step("reading the study")
            result, source = _analyse(request, Path(workdir), step)
            if prior_t1 := prior_t1_of(source, request.study_uid):
                result = with_prior_t1(result, prior_t1)
        except Refusal as refusal:
            document = ResultDocument.from_findings(refusal.findings, seconds=step.seconds())
        else:
            step("report and exports")
            timed = replace(result, seconds=step.seconds())
            on_first = partial(_hand_over, folder, request.first_out, progress) if request.first_out else None
            with writing_images_and_tracts(result, folder):
                failures = write_outputs(timed, source, request.profiles, folder, request.edition, on_first)
                step("images and tracts")
            origin = _study_origin(source, request.edition)
            finished = replace(result, findings=(*result.findings, *failures), seconds=step.seconds())
            document = build_document(finished, origin)
        write_document(document, folder)
    return document.status


def check_request(request: JobRequest) -> None:
    """Raise `UsageError` if an option, a user ROI or a profile is wrong, without reading the study."""
    options = request.options
    recipes = load_recipes(options.pathways).values()
    check_options(replace(options, regions=without_segmentations(options.regions, recipes)))
    for profile in request.profiles:
        load_profile(profile)


def _analyse(request: JobRequest, workdir: Path, step: Progress) -> tuple[Result, Source | None]:
    scans, source, segmentations = read_study(request, workdir)
    recipes = load_recipes(request.options.pathways).values()
    named = named_rois(request.options.regions, source, recipes)
    bold: list[BoldRun] = []
    if source and request.bold_timings:
        bold, findings, source = read_bold_runs(request.inputs, workdir, source, request.bold_timings)
        scans = replace(scans, findings=(*scans.findings, *findings))
    try:
        found, findings = find_study_rois(segmentations, source, recipes, named) if source else ({}, [])
        scans = replace(scans, findings=(*scans.findings, *findings))
        options = with_edits(replace(request.options, regions={**found, **named}), request.edit_set)
        with in_background(lambda _: import_module("dicom_profiles.outputs.writer")):  # which takes a second
            return with_edit_findings(analyse(scans, options, step, bold), request.edit_set), source
    except BadRoi as error:
        if named:
            raise
        # The call was right and the study is at fault, so its sender must get a refusal.
        advice = WAY_BACK if request.edit_set else "Send a corrected segmentation with the same label."
        raise Refusal(refused("bad_region", f"{error} {advice}")) from error


def _hand_over(folder: Path, first_out: Path, progress: Progress | None, files: list[Path]) -> None:
    copy_out(folder, files, first_out)
    if progress:
        progress("remaining exports")  # the node looks for the first objects at each step


def _study_origin(source: Source | None, edition: Edition) -> StudyOrigin:
    header = read_header(source.t1_files[0]) if source else None
    return StudyOrigin(
        series=[SeriesEntry(**asdict(series)) for series in source.series] if source else [],
        patient=pseudonym(header.patient) if header else None,
        edition=EditionEntry(**asdict(edition)) if edition.replaces else None,
    )


def read_study(request: JobRequest, workdir: Path) -> tuple[Scans, Source | None, tuple[Path, ...]]:
    """Return the study's scans, its DICOM source (None for NIfTI), and the segmentation files found in it.

    Raises `Refusal` if the study cannot be used, and `UsageError` if an input is wrong.
    """
    if request.bids:
        return load_session(request.bids, workdir), None, ()
    if request.nifti:
        from pipeline.io.nifti import load_scans

        t1, dwi, *companions = request.nifti
        return load_scans(t1, dwi, companions), None, ()
    study = load_study(request.inputs, workdir)
    return study.scans, study.source, study.roi_files
