"""Writes a result as a report and as DICOM objects. The heavy libraries are loaded only when writing starts."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dicom_profiles.source import FIRST_EDITION, Edition

if TYPE_CHECKING:
    from dicom_profiles.source import Source
    from pipeline.findings import Finding
    from pipeline.result import Result


def write_outputs(
    result: Result, source: Source | None, profiles: Sequence[str], folder: Path, edition: Edition = FIRST_EDITION
) -> list[Finding]:
    """Write `folder`/report.pdf and, given a DICOM source, `folder`/dicom/<profile>/ for each profile.

    Returns the findings of writing. One is that a profile failed: it leaves no folder, and stops no other.
    """
    from dicom_profiles.outputs.writer import write

    return write(result, source, profiles, folder, edition)
