"""Reads the BOLD runs of a study whose timing the site has configured."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dicom_profiles.intake.bold import BOLD_REASON, bold_scan, choose_runs
from dicom_profiles.intake.parsing.reading import read_header
from dicom_profiles.intake.selection.patients import differences
from dicom_profiles.intake.selection.roles import Role
from dicom_profiles.intake.study import read_headers
from dicom_profiles.source import Source
from pipeline.findings import Finding, Refusal, note, review
from pipeline.functional.events import Timing
from pipeline.functional.series.scan import BoldRun


def read_bold_runs(
    inputs: Sequence[Path], workdir: Path, source: Source, timings: Mapping[str, Timing]
) -> tuple[list[BoldRun], list[Finding], Source]:
    """Return the study's BOLD runs, a finding for each that cannot be used, and the source with their roles.

    `timings` holds each configured timing under its pattern for the Series Description.
    """
    paths, t1 = read_headers(inputs, workdir), read_header(source.t1_files[0])
    runs, findings, used = [], [], set()
    for pattern, series in choose_runs(paths, source.series, timings).items():
        if t1 and (unlike := differences(header.patient for header in (t1, *series.headers))):
            message = f"The BOLD run, {series.name}, was not used: its {' and '.join(unlike)} is not the T1's."
            findings.append(review("bold_not_used", f"{message} Make sure whose images this study holds."))
            continue
        try:
            runs.append(BoldRun(bold_scan(series, paths), timings[pattern], series.name))
            used.add(series.uid)
        except Refusal as cause:
            findings.append(note("bold_not_used", f"{cause} Anatomy placed the LGN and the visual cortex."))
    uses = (replace(use, role=Role.BOLD.value, reason=BOLD_REASON) if use.uid in used else use for use in source.series)
    return runs, findings, replace(source, series=tuple(uses))
