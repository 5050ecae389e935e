"""Finds BOLD series among DICOM instances, and converts them with their repetition time and slice times."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from dicom_profiles.intake.convert import conversion
from dicom_profiles.intake.parsing.attributes import Attributes
from dicom_profiles.intake.parsing.elements import scan
from dicom_profiles.intake.parsing.header import MAGNITUDE, Header
from dicom_profiles.intake.parsing.vendors.csa import csa_numbers
from dicom_profiles.intake.parsing.vendors.siemens import CSA_IMAGE
from dicom_profiles.intake.selection.choice import volumes_of
from dicom_profiles.intake.selection.roles import Role
from dicom_profiles.intake.selection.summary import MENDABLE, HeaderSummary
from dicom_profiles.intake.series.instances import Series, group_series, is_weighted, seconds_after_midnight
from dicom_profiles.intake.series.kinds import is_marked_derived
from dicom_profiles.intake.series.stack import Flaw, Slice, Volume
from dicom_profiles.intake.study import read_headers
from dicom_profiles.source import SeriesUse
from pipeline.findings import Refusal, UsageError, refused
from pipeline.functional.series.scan import MIN_VOLUMES, REPETITION_RANGE_S, BoldScan
from pipeline.image import Image

BOLD_REASON = "a BOLD run whose timing the site has configured"
# Slice times that span less of the repetition time than this are the volume's time, with the jitter of a clock.
_MIN_TIMED_FRACTION = 0.25


def time_series(headers: Iterable[Header]) -> list[Series]:
    """Return the series that could be BOLD runs, complete or not, earliest first.

    A copy that the scanner has corrected for motion is left out if there is a series that it has not.
    """
    found = [
        series
        for series in group_series(headers)
        if series.volumes_seen > 1 and not (series.first.ours or any(map(is_weighted, series.weightings)))
        if any(weighting.component == MAGNITUDE for weighting in series.weightings)
    ]
    raw = [series for series in found if not (is_marked_derived(series) or "MOCO" in series.protocol.image_type)]
    return raw or found


def choose_runs(headers: Iterable[Header], uses: Iterable[SeriesUse], patterns: Collection[str]) -> dict[str, Series]:
    """Return the BOLD run for each pattern that one matches, from among the series that have no other role.

    A pattern has `*` and `?`, and is compared with the Series Description, whatever the case. A series belongs to the
    first that it matches. Of several runs, the latest whole one is taken, since a run is repeated when it fails.
    """
    spare = {use.uid for use in uses if use.role == Role.SET_ASIDE}
    matching: dict[str, list[Header]] = {pattern: [] for pattern in patterns}
    for header in (header for header in headers if header.series_uid in spare):
        if pattern := next((one for one in patterns if _matches(header.series_description, one)), None):
            matching[pattern].append(header)
    return {
        pattern: max(runs, key=lambda run: (not run.flaw and run.volumes_seen >= MIN_VOLUMES, run.recency))
        for pattern, found in matching.items()
        if (runs := time_series(found))
    }


def _matches(description: str, pattern: str) -> bool:
    return fnmatchcase(description.casefold(), pattern.casefold().replace("[", "[[]"))


def with_bold_runs(summary: HeaderSummary, headers: Iterable[Header], patterns: Collection[str]) -> HeaderSummary:
    """Return a study's summary with the runs that `choose_runs` takes as used, and as awaited while incomplete."""
    runs = {run.uid: run for run in choose_runs(headers, summary.series, patterns).values()}
    series = (
        replace(one, role=Role.BOLD.value, reason=BOLD_REASON, complete=not runs[one.uid].flaw)
        if one.uid in runs
        else one
        for one in summary.series
    )
    awaited = (f"the rest of {run.name}" for run in runs.values() if run.flaw and run.flaw.code in MENDABLE)
    return replace(summary, series=tuple(series), awaited=(*summary.awaited, *awaited))


def load_bold_dicom(inputs: Sequence[Path], workdir: Path) -> BoldScan:
    """Return the one BOLD run in DICOM folders, files or zip archives, which are unpacked under `workdir`.

    Raises `UsageError` if an input cannot be opened or holds several runs, and `Refusal` if it holds no usable one.
    """
    paths = read_headers(inputs, workdir)
    runs = [series for series in time_series(paths) if series.volumes_seen >= MIN_VOLUMES]
    if not runs:
        message = f"No DICOM series has {MIN_VOLUMES} volumes or more without diffusion weighting. Give the whole run."
        raise Refusal(refused("no_bold", message))
    if len(runs) > 1:
        names = ", ".join(series.name for series in runs)
        raise UsageError(f"There are {len(runs)} BOLD runs ({names}). Give only the one that the events belong to.")
    return bold_scan(runs[0], paths)


def bold_scan(series: Series, paths: conversion.Paths) -> BoldScan:
    """Return a series as a BOLD scan. Of several echoes, it takes the middle one.

    Raises `Refusal` if the series is incomplete or damaged, since a lost volume would shift all later ones in time.
    """
    try:
        volumes = volumes_of(series, MAGNITUDE)
        echoes_ms = sorted({volume[0].frame.weighting.echo_ms or 0 for volume in volumes})
        echo_ms = echoes_ms[len(echoes_ms) // 2]
        volumes = [volume for volume in volumes if (volume[0].frame.weighting.echo_ms or 0) == echo_ms]
        image = Image(conversion.read_voxels(series, volumes, paths), series.stack.grid.affine)
    except Flaw as flaw:
        message = f"The BOLD run, {series.name}, cannot be used: {flaw.evidence}. Send it again, whole."
        raise Refusal(refused(flaw.code, message)) from flaw
    repetition_s, (low, high) = (series.protocol.repetition_ms or 0) / 1000, REPETITION_RANGE_S
    if not low <= repetition_s <= high or series.protocol.dimensions == "3D":
        message = f"The BOLD run, {series.name}, does not record the time between volumes. Give NIfTI with a sidecar."
        raise Refusal(refused("no_bold", message))
    # Siemens records wrong times in the first volume of a multiband series.
    return BoldScan(image, repetition_s, slice_times_s(volumes[len(volumes) // 2], paths, repetition_s))


def slice_times_s(volume: Volume, paths: conversion.Paths, repetition_s: float) -> np.ndarray | None:
    """Return the slices' times by the first kind of record that tells them apart within one repetition, or None."""
    records = np.array([_recorded_times_s(part, paths[part.header]) for part in volume])
    spans_s = np.ptp(records, axis=0)  # NaN where a slice lacks that record
    usable = np.flatnonzero((spans_s >= _MIN_TIMED_FRACTION * repetition_s) & (spans_s < repetition_s))
    return records[:, usable[0]] - records[:, usable[0]].min() if len(usable) else None


def _recorded_times_s(part: Slice, path: Path) -> tuple[float, float, float]:
    """Return a slice's time in a Siemens mosaic, by the clock, and as GE's trigger time. Each may be NaN."""
    if (encoded := scan(path)) is None:
        return np.nan, np.nan, np.nan
    file = Attributes(encoded)
    frames = list(file.frames())
    frame = frames[part.tile if len(frames) == len(part.header.frames) else 0]
    tiles_ms = csa_numbers(file.raw(CSA_IMAGE), "MosaicRefAcqTimes")
    trigger_ms = frame.number("TriggerTime") if part.header.protocol.vendor == "GE" else None
    clock_s = seconds_after_midnight(frame.text("FrameAcquisitionDateTime")[8:] or frame.text("AcquisitionTime"))
    return (
        tiles_ms[part.tile] / 1000 if len(tiles_ms) == len(part.header.frames) else np.nan,
        np.nan if clock_s is None else clock_s,
        np.nan if trigger_ms is None else trigger_ms / 1000,
    )
