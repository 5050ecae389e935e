"""Summarises a study from its headers: the role of each series, the findings, and what may still arrive."""

from collections.abc import Iterable
from dataclasses import dataclass

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.selection.checks import findings_of
from dicom_profiles.intake.selection.roles import Role, SeriesAssignment
from dicom_profiles.intake.series.instances import DAMAGED, Series
from dicom_profiles.intake.series.kinds import SeriesKind
from dicom_profiles.intake.series.stack import INCOMPLETE, UNEVEN
from dicom_profiles.source import SeriesUse
from pipeline.findings import Finding, Severity

# Flaws that more instances can mend. A series that has partly arrived can look unevenly spaced.
MENDABLE = (INCOMPLETE, DAMAGED, UNEVEN)
_ABSENT = {"no_t1": "a 3D T1", "no_diffusion": "a diffusion series", "no_b0": "the diffusion's b = 0 images"}


@dataclass(frozen=True)
class SeriesSummary(SeriesUse):
    """The role of one series, with its size and whether it is complete."""

    instances: int  # without duplicates
    complete: bool | None  # None where it does not matter

    @property
    def used(self) -> bool:
        """Return whether a job would use the series."""
        return self.role != Role.SET_ASIDE


@dataclass(frozen=True)
class HeaderSummary:
    """What the headers say about a study, before any pixels are read."""

    series: tuple[SeriesSummary, ...]
    findings: tuple[Finding, ...]  # what a job would report if it started now
    awaited: tuple[str, ...]  # what may yet arrive, each as a phrase: "a 3D T1", "the rest of series 5"
    has_diffusion: bool  # raw diffusion, usable or not. A study without any was probably not meant for this product.
    only_ours: bool  # nothing but this product's results, coming back
    t1_series: tuple[str, ...] = ()  # the UIDs of the series that hold the T1, if it has no flaw

    @property
    def refusals(self) -> tuple[Finding, ...]:
        """Return the findings for which the study would be refused."""
        return tuple(finding for finding in self.findings if finding.severity is Severity.REFUSED)

    @property
    def ready(self) -> bool:
        """Return whether the study is acceptable and nothing more is awaited."""
        return not self.refusals and not self.awaited


def summarise_headers(headers: Iterable[Header]) -> HeaderSummary:
    """Return the header summary of a study. The order of the headers and any duplicates change nothing."""
    return summarise_assignment(SeriesAssignment(headers))


def summarise_assignment(assignment: SeriesAssignment) -> HeaderSummary:
    """Return the header summary of series whose roles are already assigned."""
    findings = findings_of(assignment)
    images = dict.fromkeys(
        series for series in assignment.used + assignment.left_out if not series.first.segment_labels
    )
    awaited = [_ABSENT[finding.code] for finding in findings if finding.code in _ABSENT]
    awaited += [f"the rest of {series.name}" for series in images if series.flaw and series.flaw.code in MENDABLE]
    return HeaderSummary(
        series=tuple(
            _summarise_series(assignment, series, assignment.scan_of(series) in images)
            for series in assignment.received
        ),
        findings=tuple(findings),
        awaited=tuple(awaited),
        has_diffusion=assignment.diffusion is not None or any(finding.code == "no_gradients" for finding in findings),
        only_ours=bool(assignment.series) and assignment.of_kind(SeriesKind.OURS) == assignment.series,
        t1_series=tuple(part.uid for part in t1.parts) if (t1 := assignment.t1) and not t1.flaw else (),
    )


def _summarise_series(assignment: SeriesAssignment, series: Series, matters: bool) -> SeriesSummary:
    (role, reason), flaw = assignment.role_of(series), assignment.scan_of(series).flaw
    complete = not (flaw and flaw.code in (INCOMPLETE, DAMAGED)) if matters else None
    description, instances = series.first.series_description, len(series.headers) + len(series.stray_images)
    return SeriesSummary(series.uid, series.number, description, role.value, reason, instances, complete)
