"""Loads a study from DICOM folders, files and archives, for the pipeline and the outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from dicom_profiles.intake.convert import conversion
from dicom_profiles.intake.parsing.files import find_files
from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.parsing.reading import read_header
from dicom_profiles.intake.selection.checks import findings_of, flaw_refusals, left_out, no_b0
from dicom_profiles.intake.selection.roles import Role, SeriesAssignment
from dicom_profiles.intake.selection.summary import summarise_assignment
from dicom_profiles.intake.series.instances import Series
from dicom_profiles.intake.series.stack import Flaw
from dicom_profiles.source import SeriesUse, Source
from pipeline.core.scans import DiffusionScan, Scans
from pipeline.findings import Finding, Refusal, Status, status_of
from pipeline.image import Image

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Study:
    """A loaded study: the scans for the pipeline, their DICOM source, and any files with user ROIs."""

    scans: Scans
    source: Source
    roi_files: tuple[Path, ...] = ()  # segmentations that this product did not make, oldest first


def read_headers(inputs: Sequence[Path], workdir: Path) -> dict[Header, Path]:
    """Return the header and path of every DICOM instance in the inputs. Other files are skipped."""
    return {header: path for path in find_files(inputs, workdir) if (header := read_header(path))}


def load_study(inputs: Sequence[Path], workdir: Path) -> Study:
    """Select, check and convert the series of a study.

    Zip archives are unpacked under `workdir`, which must last as long as the study's files are needed. Raises `Refusal`
    with every finding that applies, or `UsageError` if an input cannot be opened.
    """
    paths = read_headers(inputs, workdir)
    assignment = SeriesAssignment(paths)
    findings = findings_of(assignment)
    if assignment.t1 is None or assignment.diffusion is None or status_of(findings) is Status.REFUSED:
        raise Refusal(*findings)

    t1 = _convert_required("T1", assignment.t1, conversion.t1_image, paths, findings)
    read = _convert_required("diffusion", assignment.diffusion, conversion.diffusion_scans, paths, findings)
    if t1 is None or read is None:
        raise Refusal(*findings)
    scans, pixel_findings = read
    findings += pixel_findings
    if not scans[0].is_b0.any():
        raise Refusal(no_b0(assignment.diffusion), *findings)
    diffusion, *companions = _add_extra_series(assignment, scans, paths, findings)
    try:
        field_map = conversion.field_map(assignment.field_map, paths) if assignment.field_map else None
    except Flaw as flaw:
        field_map = None
        for series in assignment.used:
            if assignment.roles[series][0] is Role.FIELD_MAP:
                findings.append(_leave_out(assignment, series, flaw))

    t1_files = dict.fromkeys(paths[part.header] for part in conversion.t1_volume(assignment.t1))
    uses = (
        SeriesUse(s.uid, s.number, s.description, s.role, s.reason) for s in summarise_assignment(assignment).series
    )
    return Study(
        Scans(t1, diffusion, tuple(companions), field_map, tuple(findings)),
        Source(tuple(t1_files), tuple(uses)),
        tuple(paths[header] for series in assignment.segmentations for header in series.headers),
    )


def load_t1(inputs: Sequence[Path], workdir: Path) -> Image:
    """Return the T1 that `load_study` would choose from the inputs. Raises `Refusal` if none is usable."""
    paths = read_headers(inputs, workdir)
    assignment = SeriesAssignment(paths)
    findings = findings_of(assignment)
    series = assignment.t1
    t1 = _convert_required("T1", series, conversion.t1_image, paths, findings) if series and not series.flaw else None
    if t1 is None:
        raise Refusal(*findings)
    return t1


def _convert_required(
    what: str,
    series: Series,
    convert: Callable[[Series, conversion.Paths], _T],
    paths: conversion.Paths,
    findings: list[Finding],
) -> _T | None:
    """Convert a required series, or add its refusals to `findings` and return None.

    Damage inside compressed pixel data shows only at this step.
    """
    try:
        return convert(series, paths)
    except Flaw as flaw:
        findings += flaw_refusals(what, series, flaw)
        return None


def _add_extra_series(
    assignment: SeriesAssignment, of_main_series: list[DiffusionScan], paths: conversion.Paths, findings: list[Finding]
) -> list[DiffusionScan]:
    scans = list(of_main_series)
    for series in assignment.companions:
        try:
            parts, pixel_findings = conversion.diffusion_scans(series, paths, scans[0])
        except Flaw as flaw:
            findings.append(_leave_out(assignment, series, flaw))
            continue
        # Without acquisition times, only the voxels show a copy.
        if parts and (original := next((other for other in scans if _is_copy(parts[0], other)), None)):
            assignment.roles[series] = (Role.SET_ASIDE, f"a copy of {original.name}")
            continue
        if not parts:
            assignment.roles[series] = (Role.SET_ASIDE, "its pixels do not fit its headers")
        scans += parts
        findings += pixel_findings
    return scans


def _is_copy(one: DiffusionScan, other: DiffusionScan) -> bool:
    same_encoding = (one.phase_axis, one.phase_sign) == (other.phase_axis, other.phase_sign)
    return same_encoding and np.array_equal(one.image.data, other.image.data)


def _leave_out(assignment: SeriesAssignment, series: Series, flaw: Flaw) -> Finding:
    assignment.roles[series] = (Role.SET_ASIDE, flaw.evidence)
    return left_out(series, flaw)
