"""Writes a result as a report and as DICOM objects. The heavy libraries are loaded only when writing starts."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dicom_profiles.source import FIRST_EDITION, Edition

if TYPE_CHECKING:
    from dicom_profiles.source import Source
    from pipeline.findings import Finding
    from pipeline.result import Result


def write_outputs(
    result: Result,
    source: Source | None,
    profiles: Sequence[str],
    folder: Path,
    edition: Edition = FIRST_EDITION,
    on_first: Callable[[list[Path]], None] | None = None,
) -> list[Finding]:
    """Write `folder`/report.pdf and, given a DICOM source, `folder`/dicom/<profile>/ for each profile.

    Returns the findings of writing. One is that a profile failed: it leaves no folder, and stops no other.

    `on_first` is called once, in this thread and before the rest is drawn, with the files of the SEG and of the
    report's first page in each profile that is not for navigation. It is not called if there are none. The files are
    whole and final, but go with their folder if that profile fails later.
    """
    with _without_collecting():
        from dicom_profiles.outputs.writer import write

        return write(result, source, profiles, folder, edition, on_first)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would search the many new headers again and again and free next to nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
