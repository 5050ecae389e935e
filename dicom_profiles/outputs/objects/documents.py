"""Documents about a result that has been sent: the IOCM rejection note that recalls it, and the record of its release.

They are built with pydicom, because highdicom wants the header of each object that a document refers to. A recall has
only their UIDs once the node has removed the study.
"""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from pydicom import Dataset
from pydicom.uid import UID, ComprehensiveSRStorage, KeyObjectSelectionDocumentStorage, SegmentationStorage

from dicom_profiles import iocm
from dicom_profiles.iocm import Reference
from dicom_profiles.outputs.headers.study import DISCLAIMER, OutputSeries, OutputStudy, reference_to, save
from dicom_profiles.source import LOCAL_SCHEME, PRODUCT

RELEASE_SERIES = (9097, "Tractography release", "SR")
REJECTION_NOTE_SERIES = (9098, "Tractography rejection note", "KO")

Code = tuple[str, str, str]  # value, scheme and meaning
KEY_OBJECT_DESCRIPTION = ("113012", "DCM", "Key Object Description")
COMMENT = ("121106", "DCM", "Comment")
RELEASE = ("release", LOCAL_SCHEME, "Release of a tractography result")
RELEASED_BY = ("released_by", LOCAL_SCHEME, "Released by")
RELEASED_AT = ("released_at", LOCAL_SCHEME, "Released at")
RELEASED_OBJECT = ("released_object", LOCAL_SCHEME, "Released object")


def write_rejection_note(
    study: OutputStudy, title: iocm.Title, description: str, rejected: Sequence[Reference], path: Path
) -> Path:
    """Write a Key Object Selection (TID 2010) that asks an archive to withdraw the `rejected` instances."""
    name = (title.value, iocm.SCHEME, title.meaning)
    note = _document(study, KeyObjectSelectionDocumentStorage, OutputSeries(*REJECTION_NOTE_SERIES), name, rejected)
    template = Dataset()
    template.MappingResource, template.TemplateIdentifier = "DCMR", "2010"
    note.ContentTemplateSequence = [template]
    note.ContentSequence = [_text(study, KEY_OBJECT_DESCRIPTION, description), *map(_object, rejected)]
    return save(note, path)


def write_release_record(
    study: OutputStudy, who: str, moment: float, remarks: Sequence[str], released: Sequence[Reference], path: Path
) -> Path:
    """Write a verified SR that says who released the result made of the `released` instances, and when."""
    record = _document(study, ComprehensiveSRStorage, OutputSeries(*RELEASE_SERIES), RELEASE, released)
    when = study.local_time(moment)
    observer = Dataset()
    observer.VerifyingObserverName = study.label(who.replace("=", " ").replace("^", " ")) or "unknown"
    observer.VerifyingObserverIdentificationCodeSequence = []
    observer.VerifyingOrganization = study.label(str(study.source.get("InstitutionName") or "")) or PRODUCT
    observer.VerificationDateTime = f"{when:%Y%m%d%H%M%S%z}"
    record.VerifyingObserverSequence = [observer]
    record.CompletionFlag, record.VerificationFlag, record.PreliminaryFlag = "COMPLETE", "VERIFIED", "FINAL"
    record.PerformedProcedureCodeSequence = []
    record.ContentSequence = [
        _text(study, RELEASED_BY, who or "unknown"),
        # As text, because DCMTK 3.6 will not open a document whose DATETIME item has the offset +0000.
        _text(study, RELEASED_AT, when.isoformat(" ", "seconds")),
        *(_text(study, COMMENT, remark) for remark in (*remarks, DISCLAIMER)),
        *(_object(reference, RELEASED_OBJECT) for reference in released),
    ]
    return save(record, path)


def _document(
    study: OutputStudy, sop_class: UID, series: OutputSeries, title: Code, evidence: Sequence[Reference]
) -> Dataset:
    document = study.instance(sop_class, series)
    document.ReferencedPerformedProcedureStepSequence = []
    document.ValueType, document.ContinuityOfContent = "CONTAINER", "SEPARATE"
    document.ConceptNameCodeSequence = [_code(title)]
    if evidence:
        document.CurrentRequestedProcedureEvidenceSequence = [_evidence(evidence)]
    return document


def _evidence(references: Sequence[Reference]) -> Dataset:
    study = Dataset()
    study.StudyInstanceUID = references[0].study_uid
    study.ReferencedSeriesSequence = []
    for series_uid, members in groupby(sorted(references, key=_series_of), key=_series_of):
        series = Dataset()
        series.SeriesInstanceUID = series_uid
        series.ReferencedSOPSequence = [reference_to(one.sop_class_uid, one.instance_uid) for one in members]
        study.ReferencedSeriesSequence.append(series)
    return study


def _series_of(reference: Reference) -> str:
    return reference.series_uid


def _object(reference: Reference, purpose: Code | None = None) -> Dataset:
    sop_class = UID(reference.sop_class_uid)
    item = _item(
        "IMAGE" if "Image Storage" in sop_class.name or sop_class == SegmentationStorage else "COMPOSITE", purpose
    )
    item.ReferencedSOPSequence = [reference_to(sop_class, reference.instance_uid)]
    return item


def _text(study: OutputStudy, name: Code, text: str) -> Dataset:
    item = _item("TEXT", name)
    item.TextValue = study.text(text)
    return item


def _item(value_type: str, name: Code | None) -> Dataset:
    item = Dataset()
    item.RelationshipType, item.ValueType = "CONTAINS", value_type
    if name:
        item.ConceptNameCodeSequence = [_code(name)]
    return item


def _code(code: Code) -> Dataset:
    item = Dataset()
    item.CodeValue, item.CodingSchemeDesignator, item.CodeMeaning = code
    return item
