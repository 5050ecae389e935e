"""Builds the output of `inspect`: the header summary, with each series' geometry and gradient table."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dicom_profiles.intake.convert.conversion import acquired_volumes, gradient_table, volumes_by_encoding
from dicom_profiles.intake.parsing.header import MrProtocol
from dicom_profiles.intake.parsing.vendors.standard import TOWARDS
from dicom_profiles.intake.selection.origin import Origin, origin_of
from dicom_profiles.intake.selection.pixel_checks import pixel_checks
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.selection.summary import summarise_assignment
from dicom_profiles.intake.series.instances import Series
from dicom_profiles.intake.series.kinds import SeriesKind
from dicom_profiles.intake.study import read_headers
from pipeline.core.scans import shells_of
from pipeline.findings import Refusal, status_of
from pipeline.image import RAS_LPS

FORMAT = 1


def inspect_study(inputs: Sequence[Path], routing: Callable[[Origin], Any] | None = None) -> dict[str, Any]:
    """Return what the headers say about a study, as JSON-ready data. docs/intake.md describes the keys.

    If `routing` is given, what it returns for the study's origin is kept under the key "routing".
    """
    headers = {}
    try:
        with TemporaryDirectory(prefix="consult-node-") as workdir:
            headers = read_headers(inputs, Path(workdir))
            assignment = SeriesAssignment(headers)
    except Refusal as refusal:
        findings, series, left_to_run = refusal.findings, [], []
    else:
        summary = summarise_assignment(assignment)
        findings = summary.findings
        series = [
            asdict(seen) | _details(one, assignment)
            for seen, one in zip(summary.series, assignment.received, strict=True)
        ]
        left_to_run = pixel_checks(assignment)
    status = status_of(findings)
    return {
        "format": FORMAT,
        "accepted": status is not status.REFUSED,
        "status": status,
        "findings": [asdict(finding) for finding in findings],
        "series": series,
        "left_to_run": [check._asdict() for check in left_to_run],
        **({"routing": routing(origin_of(headers))} if routing else {}),
    }


def _details(received: Series, assignment: SeriesAssignment) -> dict[str, Any]:
    series = assignment.scan_of(received)
    details: dict[str, Any] = {"vendor": series.protocol.vendor or None}
    if received is not series.parts[0]:
        return details | {"part_of": series.uid}
    if series.first.segment_labels:
        details["labels"] = [label for header in series.headers for label in header.segment_labels]
    if series.flaw:
        return details
    grid = series.stack.grid
    details |= {
        "shape": grid.shape,
        "voxel_mm": grid.spacing_mm.round(3).tolist(),
        "volumes": len(series.stack.volumes),
    }
    if assignment.kinds[series] in (SeriesKind.DIFFUSION, SeriesKind.B0):
        bvals, bvecs = gradient_table(series)
        protocols = [volume[0].header.protocol for volume in acquired_volumes(series)]
        usual = volumes_by_encoding(series)[0][0][0].header.protocol
        means, shell = shells_of(bvals)
        details |= {
            "volumes": len(bvals),
            "shells": [{"b": round(b), "volumes": int(n)} for b, n in zip(means, np.bincount(shell), strict=True)],
            "bvals": bvals.tolist(),
            "bvecs_ras": bvecs.tolist(),
            "phase_encoding": _phase_encoding(series, usual),
            "reversed_volumes": [number for number, one in enumerate(protocols, 1) if _are_opposite(one, usual)],
            "readout_s": usual.readout_s,
        }
    return details


def _are_opposite(one: MrProtocol, other: MrProtocol) -> bool:
    return one.stored_flipped != other.stored_flipped or {one.phase_sign, other.phase_sign} == {1, -1}


def _phase_encoding(series: Series, protocol: MrProtocol) -> str | None:
    """Return the direction as "A>P", as "A-P" if the polarity is not recorded, or None if the axis is not."""
    axis, sign = protocol.phase_axis, protocol.phase_sign
    if axis is None:
        return None
    direction = (RAS_LPS @ series.stack.grid.affine)[:3, axis]
    nearest = int(np.abs(direction).argmax())
    ends = TOWARDS[nearest]
    return "-".join(ends) if sign is None else ">".join(ends if direction[nearest] * sign > 0 else ends[::-1])
