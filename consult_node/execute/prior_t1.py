"""What a job adds for a T1 from an earlier study: a warning, and a stricter test that the brain is the same."""

from dataclasses import replace

from dicom_profiles.intake import Header, read_header
from dicom_profiles.outputs.report.patient import written_date
from dicom_profiles.source import Source
from pipeline.findings import Refusal, refused, review
from pipeline.preprocessing.checks.quality import CLEAR_MIRROR_LEAD, GOOD_FIT
from pipeline.result import Result


def prior_t1_of(source: Source | None, study_uid: str) -> Header | None:
    """Return a header of the T1 if it lies in another study than the one with this UID. An empty UID gives None."""
    header = read_header(source.t1_files[0]) if source and study_uid else None
    return header if header and header.study_uid != study_uid else None


def with_prior_t1(result: Result, t1: Header) -> Result:
    """Return the result marked for review, with the T1's date and the study in which the objects lie.

    Raises `Refusal` unless the T1 clearly shows the brain of the diffusion. Within one study a poor fit is only a
    warning, but here nothing else shows that the same person lay in the scanner. Another person's folds fit about as
    well mirrored as not.
    """
    fit, day = result.provenance["corrections"]["registration"], written_date(t1.study_date)
    agreement, mirrored = fit["correlation"], fit["if_mirrored"]
    if not (agreement >= GOOD_FIT and agreement - mirrored >= CLEAR_MIRROR_LEAD):
        message = (
            f"The prior T1 of {day} does not show the same brain as the diffusion: their detail correlates by "
            f"{agreement:.2f}, and by {mirrored:.2f} when mirrored. It may be another person's, or the brain has "
            "changed. Check whose T1 that is, and send a T1 with this study."
        )
        raise Refusal(refused("prior_t1_mismatch", message))
    accession = f"accession {t1.accession_number}, " if t1.accession_number else ""
    message = (
        f"The study has no usable T1, so this patient's T1 of {day} was used. The result's objects lie in that earlier "
        f"study ({accession}UID {t1.study_uid}), not with the diffusion. Check that the brain has not changed since."
    )
    return replace(result, findings=(review("prior_t1", message), *result.findings))
