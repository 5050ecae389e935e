"""Checks that a DICOM plan is of a result's patient, and in the frame of reference of its T1."""

from collections.abc import Collection
from pathlib import Path

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.parsing.reading import read_header
from dicom_profiles.intake.selection.patients import differences, pseudonym
from dicom_profiles.intake.selection.roles import Role
from pipeline.planning.outcome import plan_refusal
from pipeline.result_folder.document import ResultDocument


def require_belonging(
    plan: Header, frames: Collection[str], drawn_on: Collection[str], folder: Path, document: ResultDocument
) -> None:
    """Raise `Refusal` unless the plan is known to be this patient's, and in the T1's coordinates.

    `frames` are the plan's frames of reference, and `drawn_on` the series that it refers to. The series serve only
    where the result does not show the T1's own frame of reference.
    """
    t1_series = {one.uid for one in (document.provenance.series if document.provenance else ()) if one.role == Role.T1}
    export = _export_with_frame(folder)
    if not (export or t1_series):
        message = "The result was made from NIfTI, so nothing shows that a DICOM plan is in its frame of reference."
        raise plan_refusal("unknown_frame_of_reference", f"{message} Give the plan as a NIfTI mask.")

    if export:
        differing = differences([plan.patient, export.patient])
    else:
        differing = [] if document.provenance and document.provenance.patient == pseudonym(plan.patient) else ["ID"]
    if differing:
        message = f"The plan is another patient's: it differs from the result in {' and '.join(differing)}."
        raise plan_refusal("other_patient", f"{message} Check the file and the result.")

    if export and set(frames) == {export.frame_of_reference_uid}:
        return
    advice = "Draw it on this study's T1, or export it on that T1 after the planning system has registered the two."
    if export and not any(finding.code == "no_frame_of_reference" for finding in document.findings):
        message = "The plan is in another frame of reference than the T1, so its position is unknown."
        raise plan_refusal("other_frame_of_reference", f"{message} {advice}")
    if len(frames) > 1 or t1_series.isdisjoint(drawn_on):
        message = "The plan does not refer to the T1, and the result does not show the T1's frame of reference."
        raise plan_refusal("unknown_frame_of_reference", f"{message} {advice}")


def _export_with_frame(folder: Path) -> Header | None:
    """Return the header of one of the result's DICOM objects that has the T1's frame of reference, or None."""
    for series in sorted(folder.glob("dicom/*/*/")):
        first = min((path for path in series.rglob("*") if path.is_file()), default=None)
        if first and (header := read_header(first)) and header.frame_of_reference_uid:
            return header
    return None
