"""Writes the report, and a folder for each profile: first what a reader waits for, and then the rest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from dicom_profiles.outputs.builder import FIRST_KINDS, Objects
from dicom_profiles.outputs.folders import ProfileFolder
from dicom_profiles.outputs.headers.study import OutputStudy
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.once import Once
from dicom_profiles.outputs.profiles import ObjectKind, load_profiles
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.report.contents import Report
from dicom_profiles.outputs.report.patient import ReportPatient
from dicom_profiles.source import Edition, Source
from pipeline.findings import Finding, Status, note
from pipeline.result import Result
from pipeline.runtime.threads import in_threads

NO_FRAME_OF_REFERENCE = note(
    "no_frame_of_reference",
    "The T1 has no Frame of Reference UID, so the exported series share a new one. A viewer or navigation station will "
    "not link them to the original T1 by itself: merge them without moving either, and check the fit.",
)
# These wait for the PDF, so they start last, and no thread is idle meanwhile.
MADE_FROM_THE_PDF = (ObjectKind.REPORT_CAPTURES, ObjectKind.REPORT_PDF)


def write(
    result: Result,
    source: Source | None,
    names: Sequence[str],
    folder: Path,
    edition: Edition,
    on_first: Callable[[list[Path]], None] | None,
) -> list[Finding]:
    """Write the report and each profile's folder, and return the findings of writing.

    Raises `UsageError` for an invalid profile, and `GridMismatch` if the result is not on the source T1's grid.
    """
    profiles = load_profiles(names)
    gallery = Gallery(result)
    folder.mkdir(parents=True, exist_ok=True)
    if source is None:
        _write_report(Report(result, gallery, ReportPatient(), (), edition), folder)
        return []

    t1 = T1Frames(source.t1_files, result.t1.grid)
    for segment in gallery.scene.segments:
        t1.check(segment.mask)
    study = OutputStudy.of(source.t1_files[0], review=result.status is Status.REVIEW, edition=edition)
    notes = [] if study.source.get("FrameOfReferenceUID") else [NO_FRAME_OF_REFERENCE]
    result = replace(result, findings=(*result.findings, *notes))
    report = Report(result, gallery, ReportPatient.of(study.source), source.series, edition)
    objects, stored = Objects(result, study, t1, gallery, report), Once()
    folders = [ProfileFolder(profile, folder / "dicom" / profile.name, stored) for profile in profiles]

    if on_first and (first := _write_first(objects, folders)):
        on_first(first)
    _run([partial(_write_report, report, folder), *_tasks(objects, folders)])
    return notes + [failure for each in folders if (failure := each.finish())]


def _write_report(report: Report, folder: Path) -> None:
    (folder / "report.pdf").write_bytes(report.pdf())


def _write_first(objects: Objects, folders: Sequence[ProfileFolder]) -> list[Path]:
    archives = [folder for folder in folders if not folder.profile.navigation]
    _run(
        [
            partial(folder.add, kind, partial(objects.first, kind, folder.profile))
            for folder in archives
            for kind in folder.profile.objects
            if kind in FIRST_KINDS
        ]
    )
    return [path for folder in archives for path in folder.files]


def _tasks(objects: Objects, folders: Sequence[ProfileFolder]) -> list[Callable[[], None]]:
    wanted = [(folder, kind) for folder in folders for kind in folder.profile.objects]
    wanted.sort(key=lambda pair: pair[1] in MADE_FROM_THE_PDF)
    return [partial(folder.add, kind, partial(objects.of, kind, folder.profile)) for folder, kind in wanted]


def _run(tasks: Sequence[Callable[[], None]]) -> None:
    in_threads(lambda task: task(), tasks)
