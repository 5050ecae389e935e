"""Writes the report, and a folder for each profile."""

import errno
import logging
import shutil
import traceback
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dicom_profiles.outputs.builder import Objects
from dicom_profiles.outputs.headers.study import OutputStudy, save
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.navigation.dicomdir import write_dicomdir
from dicom_profiles.outputs.profiles import CannotWrite, Profile, load_profiles
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.report.contents import report_pdf
from dicom_profiles.outputs.report.patient import ReportPatient
from dicom_profiles.source import Edition, Source
from pipeline.findings import Finding, Status, note
from pipeline.result import Result

log = logging.getLogger(__name__)

NO_FRAME_OF_REFERENCE = note(
    "no_frame_of_reference",
    "The T1 has no Frame of Reference UID, so the exported series share a new one. A viewer or navigation station will "
    "not link them to the original T1 by itself: merge them without moving either, and check the fit.",
)


def write(result: Result, source: Source | None, names: Sequence[str], folder: Path, edition: Edition) -> list[Finding]:
    """Write the report and each profile's folder, and return the findings of writing.

    Raises `UsageError` for an invalid profile, and `GridMismatch` if the result is not on the source T1's grid.
    """
    profiles = load_profiles(names)
    gallery = Gallery(result)
    folder.mkdir(parents=True, exist_ok=True)
    if source is None:
        (folder / "report.pdf").write_bytes(report_pdf(result, gallery, ReportPatient(), (), edition))
        return []

    t1 = T1Frames(source.t1_files, result.t1.grid)
    for segment in gallery.scene.segments:
        t1.check(segment.mask)
    study = OutputStudy.of(source.t1_files[0], review=result.status is Status.REVIEW, edition=edition)
    notes = [] if study.source.get("FrameOfReferenceUID") else [NO_FRAME_OF_REFERENCE]
    result = replace(result, findings=(*result.findings, *notes))
    pdf = report_pdf(result, gallery, ReportPatient.of(study.source), source.series, edition)
    (folder / "report.pdf").write_bytes(pdf)
    objects = Objects(result, study, t1, gallery, pdf)
    failures = [_attempt(profile, objects, folder / "dicom" / profile.name) for profile in profiles]
    return notes + [failure for failure in failures if failure]


def _attempt(profile: Profile, objects: Objects, folder: Path) -> Finding | None:
    try:
        _write_profile(profile, objects, folder)
    except CannotWrite as error:
        cause = str(error)
    except Exception as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise  # no fault of one profile, and the whole job can be tried again
        # A library's message may quote the header, so only its type and place are kept.
        log.error("The profile %s failed at:\n%s", profile.name, "".join(traceback.format_tb(error.__traceback__)))
        cause = f"an internal fault ({type(error).__name__}); the log has the details"
    else:
        return None
    shutil.rmtree(folder, ignore_errors=True)
    # A note, because the tracts are no less certain, and a review would hold back the other profiles.
    return note("profile_failed", f"Nothing was written for the profile '{profile.name}': {cause}.")


def _write_profile(profile: Profile, objects: Objects, folder: Path) -> None:
    written = {}
    for kind, datasets in objects.for_profile(profile.objects, profile.navigation).items():
        for index, dataset in enumerate(datasets, 1):
            # On media a name has at most eight capitals and digits, and no extension.
            name = f"S{dataset.SeriesNumber}/I{index:04}" if profile.dicomdir else f"{kind}/{index:04}.dcm"
            written[save(dataset, folder / name)] = dataset
    if profile.dicomdir:
        write_dicomdir(folder, written)
