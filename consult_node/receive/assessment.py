"""What a study's headers say: its series, what is awaited, and a fingerprint of all that a result depends on."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from consult_node.receive.corrections import StoredInstance
from consult_node.runtime import logs
from consult_node.store.ledger.studies import Assessment, Labels, SeriesLine, StudyRecord
from dicom_profiles.intake import Header, HeaderSummary, Role, summarise_headers
from pipeline.findings import Severity, refused, review

LONGEST_LABEL = 256  # DICOM allows 64 characters, and three times that in a name
UNSURVEYABLE = refused(
    "unreadable_study", "The node could not make sense of this study's headers. Tell the node's administrator."
)
PATIENT_RESTORED = review(
    "patient_restored",
    "This study was corrected to another patient, and has come again under the earlier one. That may be an old copy. "
    "Make sure whose images these are.",
)


def assess(
    study: StudyRecord,
    stored: Sequence[StoredInstance],
    pathways: tuple[str, ...],
    summarise_headers: Callable[[list[Header]], HeaderSummary] = summarise_headers,
) -> Assessment:
    """Assess a study's active instances. `survey` is the function that reads their headers."""
    only_our_own = all(one.header.ours for one in stored)
    try:
        unused = {one.key: one.header for one in stored if _names_no_roi(one.header, pathways)}
        relevant = [one for one in stored if one.key not in unused]
        seen = summarise_headers([one.header for one in relevant])
    except Exception as error:  # the study must still end in an answer
        logs.fault("assembly_fault", error, study=study.id)
        foreign = str(sum(not one.header.ours for one in stored))
        return Assessment(refusals=(UNSURVEYABLE,), fingerprint=foreign, only_our_own=only_our_own, has_diffusion=True)
    series = [SeriesLine(s.uid, s.number, s.description, s.role, s.reason, s.instances) for s in seen.series]
    doubts = [finding for finding in seen.findings if finding.severity is Severity.REVIEW]
    return Assessment(
        series=(*series, *_unused_segmentations(list(unused.values()), series)),
        awaited=seen.awaited,
        refusals=seen.refusals if stored else (),
        fingerprint=_fingerprint(seen, relevant, only_our_own),
        only_our_own=only_our_own,
        has_diffusion=seen.has_diffusion,
        doubts=(*doubts, *[PATIENT_RESTORED] * study.patient_restored),
    )


def labels_of(header: Header) -> Labels:
    patient = header.patient
    texts = (patient.name, patient.id, header.accession_number, header.study_date, header.study_description)
    return Labels(*(text[:LONGEST_LABEL] for text in texts))


def present_labels(stored: Sequence[StoredInstance], assessment: Assessment) -> Labels | None:
    """Return the labels of the T1, whose patient a result joins, or else those of the study's first image."""
    t1 = {line.uid for line in assessment.series if line.role == Role.T1}
    images = (one for one in stored if not one.header.ours)
    first = min(images, key=lambda one: (one.header.series_uid not in t1, one.revision), default=None)
    return labels_of(first.header) if first else None


def _fingerprint(seen: HeaderSummary, stored: Sequence[StoredInstance], only_our_own: bool) -> str:
    """Changes with any instance of a series that has a role, and with the causes for refusal. With nothing else."""
    used = {series.uid for series in seen.series if series.used}
    revisions: dict[str, int] = {}
    for _, header, revision, _ in stored:
        if header.series_uid in used:
            revisions[header.instance_uid] = min(revision, revisions.get(header.instance_uid, revision))
    codes = sorted({finding.code for finding in seen.refusals})
    return hashlib.sha256(repr((sorted(revisions.values()), codes, only_our_own)).encode()).hexdigest()


def _names_no_roi(header: Header, pathways: tuple[str, ...]) -> bool:
    """Return whether this is somebody else's segmentation, such as a tumour's, which no result depends on."""
    if header.ours or not header.segment_labels:
        return False
    return not any(map(_roi_test(pathways), header.segment_labels))


@cache
def _roi_test(pathways: tuple[str, ...]) -> Callable[[str], bool]:
    from pipeline.pathways.loading import load_recipes
    from pipeline.user_rois.names import name_in

    recipes = list(load_recipes(pathways).values())
    return lambda label: name_in(label, recipes) is not None


def _unused_segmentations(headers: list[Header], listed: list[SeriesLine]) -> list[SeriesLine]:
    counts, known = Counter(header.series_uid for header in headers), {line.uid for line in listed}
    reason = "a segmentation whose labels name no region of the chosen pathways"
    return [
        SeriesLine(uid, header.series_number, header.series_description, Role.SET_ASIDE, reason, counts[uid])
        for uid, header in {header.series_uid: header for header in headers}.items()
        if uid not in known
    ]
