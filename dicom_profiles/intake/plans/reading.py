"""Reads the cavity in a SEG or an RTSTRUCT."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pydicom
from pydicom.errors import InvalidDicomError
from pydicom.uid import RTStructureSetStorage

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.plans import structure_set
from dicom_profiles.intake.plans.belonging import require_belonging
from dicom_profiles.intake.plans.contours import BadContours, fill_structures
from dicom_profiles.intake.plans.segments import join_segments, segment_numbers
from pipeline.findings import Finding, UsageError, review
from pipeline.image import Image
from pipeline.planning.outcome import plan_refusal
from pipeline.planning.stored import read_t1_grid, read_usable_document

_MALFORMED = (ValueError, RuntimeError, AttributeError, LookupError, TypeError, EOFError, InvalidDicomError)
SKIPPED_SLICES = review(
    "skipped_slices",
    "The contours skip some slices, which were taken as not resected. If the cavity is one piece, interpolate it to "
    "every slice and test it again.",
)


@dataclass(frozen=True, eq=False)
class DicomPlan:
    """A cavity, the labels of the structures that it was joined from, and the findings of reading it."""

    cavity: Image
    structures: list[str]
    findings: list[Finding]


def read_dicom_plan(path: Path, header: Header, result_folder: Path, wanted: Sequence[str] = ()) -> DicomPlan:
    """Return the union of the structures that are `wanted`, or of all of them if none is named.

    Raises `UsageError` if the file is no whole SEG or RTSTRUCT or lacks a wanted structure, and `Refusal` if it does
    not belong to the result or describes no volume.
    """
    if header.damage:
        raise UsageError(f"{path.name} cannot be read: {header.damage}. Export it again.")
    is_structure_set = header.sop_class_uid == RTStructureSetStorage
    if not (is_structure_set or header.segment_labels):
        raise UsageError(f"{path.name} is DICOM, but neither a segmentation (SEG) nor a structure set (RTSTRUCT).")
    try:
        with warnings.catch_warnings(action="ignore"):  # they may quote the patient's name
            read = _from_structure_set if is_structure_set else _from_segmentation
            plan = read(path, header, result_folder, wanted)
    except BadContours as error:
        raise plan_refusal("bad_contours", f"The plan describes no volume: {error}. Export it again.") from error
    except _MALFORMED as error:
        form = "a structure set" if is_structure_set else "a segmentation of evenly spaced, parallel slices"
        raise UsageError(f"{path.name} cannot be read as {form}. Export it again, or as a NIfTI mask.") from error
    if len(plan.structures) > 1 and not wanted:
        # The labels are not quoted, because they may name the patient.
        message = (
            f"The file holds {len(plan.structures)} structures, which were all taken as resected. If some are not, "
            "name the cavity with --structure, or export it alone."
        )
        plan.findings.append(review("several_structures", message))
    return plan


def _from_segmentation(path: Path, header: Header, folder: Path, wanted: Sequence[str]) -> DicomPlan:
    segmentation = pydicom.dcmread(path, force=True)
    drawn_on = {item.get("SeriesInstanceUID") for item in segmentation.get("ReferencedSeriesSequence", [])}
    require_belonging(header, [header.frame_of_reference_uid], drawn_on, folder, read_usable_document(folder))
    numbers = segment_numbers(segmentation)
    labels = _chosen(numbers, wanted, path)
    return DicomPlan(join_segments(segmentation, [n for label in labels for n in numbers[label]]), labels, [])


def _from_structure_set(path: Path, header: Header, folder: Path, wanted: Sequence[str]) -> DicomPlan:
    dataset = pydicom.dcmread(path, force=True)
    structures = structure_set.read_structures(dataset)
    if not structures:
        raise plan_refusal("empty_plan", "The structure set has no closed contours. Export the cavity again.")
    labels = _chosen(structures, wanted, path)
    frames, drawn_on = structure_set.frames_of_reference(dataset, labels), structure_set.referenced_series(dataset)
    require_belonging(header, frames, drawn_on, folder, read_usable_document(folder))
    cavity, skips = fill_structures([one for label in labels for one in structures[label]], read_t1_grid(folder))
    return DicomPlan(cavity, labels, [SKIPPED_SLICES] if skips else [])


def _chosen(labels: Collection[str], wanted: Sequence[str], path: Path) -> list[str]:
    names = {name.strip().casefold(): name for name in wanted}
    if absent := names.keys() - {label.casefold() for label in labels}:
        raise UsageError(f"{path.name} has no volume called {names[min(absent)]}. It has: {', '.join(labels)}.")
    return [label for label in labels if not names or label.casefold() in names]
