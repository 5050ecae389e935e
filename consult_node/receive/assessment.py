"""Assesses a study from its headers: its series, what is awaited, and a fingerprint of all that a result depends on."""

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cache

from consult_node.receive.corrections import StoredInstance
from consult_node.runtime import logs
from consult_node.store.ledger.studies import Assessment, Labels, SeriesLine, StudyRecord
from dicom_profiles.intake import Header, HeaderSummary, Origin, Role, origin_of, summarise_headers
from dicom_profiles.intake.bold import with_bold_runs
from pipeline.findings import Severity, refused, review

MAX_LABEL_LENGTH = 256  # DICOM allows 64 characters, and three times that in a name
UNREADABLE_STUDY = refused(
    "unreadable_study", "The node could not make sense of this study's headers. Tell the node's administrator."
)
PATIENT_RESTORED = review(
    "patient_restored",
    "This study was corrected to another patient, and has come again under the earlier one. That may be an old copy. "
    "Make sure whose images these are.",
)

PathwaysFor = Callable[[str, Origin], tuple[str, ...]]  # a study's pathways, from its sender and its origin


def assess(
    study: StudyRecord,
    stored: Sequence[StoredInstance],
    pathways_for: PathwaysFor,
    summarise_headers: Callable[[list[Header]], HeaderSummary] = summarise_headers,
    bold_series: Collection[str] = (),
) -> Assessment:
    """Return the assessment of a study's active instances. Headers that cannot be summarised give a refusal in it."""
    only_our_own = all(one.header.ours for one in stored)
    origin = origin_of(one.header for one in sorted(stored, key=lambda one: one.revision))
    try:
        pathways = pathways_for(study.caller, origin)
        unused = {one.key: one.header for one in stored if _names_no_roi(one.header, pathways)}
        relevant = [one for one in stored if one.key not in unused]
        summary = summarise_headers([one.header for one in relevant])
        summary = with_bold_runs(summary, (one.header for one in relevant), bold_series)
    except Exception as error:  # the study must still end in an answer
        logs.fault("assembly_fault", error, study=study.id)
        foreign = str(sum(not one.header.ours for one in stored))
        return Assessment(
            refusals=(UNREADABLE_STUDY,),
            fingerprint=foreign,
            only_our_own=only_our_own,
            has_diffusion=True,
            origin=origin,
        )
    series = [SeriesLine(s.uid, s.number, s.description, s.role, s.reason, s.instances) for s in summary.series]
    warnings = [finding for finding in summary.findings if finding.severity is Severity.REVIEW]
    t1_revisions = sorted(one.revision for one in relevant if one.header.series_uid in summary.t1_series)
    return Assessment(
        series=(*series, *_unused_segmentations(list(unused.values()), series)),
        awaited=summary.awaited,
        refusals=summary.refusals if stored else (),
        fingerprint=_fingerprint(summary, relevant, only_our_own),
        only_our_own=only_our_own,
        has_diffusion=summary.has_diffusion,
        doubts=(*warnings, *[PATIENT_RESTORED] * study.patient_restored),
        t1_series=summary.t1_series,
        t1_fingerprint=hashlib.sha256(repr(t1_revisions).encode()).hexdigest() if t1_revisions else "",
        origin=origin,
    )


def labels_of(header: Header) -> Labels:
    """Return the patient and study labels of a header, cut to `MAX_LABEL_LENGTH`."""
    patient = header.patient
    texts = (patient.name, patient.id, header.accession_number, header.study_date, header.study_description)
    return Labels(*(text[:MAX_LABEL_LENGTH] for text in texts))


def present_labels(stored: Sequence[StoredInstance], assessment: Assessment) -> Labels | None:
    """Return the labels of the T1, whose patient a result joins, or else those of the study's first image."""
    t1 = {line.uid for line in assessment.series if line.role == Role.T1}
    images = (one for one in stored if not one.header.ours)
    first = min(images, key=lambda one: (one.header.series_uid not in t1, one.revision), default=None)
    return labels_of(first.header) if first else None


def _fingerprint(summary: HeaderSummary, stored: Sequence[StoredInstance], only_our_own: bool) -> str:
    """Return a hash that changes only with the instances of series that have a role, or with the causes for refusal."""
    used = {series.uid for series in summary.series if series.used}
    revisions: dict[str, int] = {}
    for _, header, revision, _ in stored:
        if header.series_uid in used:
            revisions[header.instance_uid] = min(revision, revisions.get(header.instance_uid, revision))
    codes = sorted({finding.code for finding in summary.refusals})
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
    reason = "a segmentation whose labels name no ROI of the chosen pathways"
    return [
        SeriesLine(uid, header.series_number, header.series_description, Role.SET_ASIDE, reason, counts[uid])
        for uid, header in {header.series_uid: header for header in headers}.items()
        if uid not in known
    ]
