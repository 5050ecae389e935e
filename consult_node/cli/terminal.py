"""Prints a command's progress and its result in the terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipeline.result_folder.document import ResultDocument


@contextmanager
def shown_steps() -> Iterator[Callable[[str], None]]:
    """Yield a function to call as each step starts. A terminal shows a running clock; a pipe gets one line per step."""
    if not sys.stderr.isatty():
        started = time.monotonic()
        yield lambda step: print(f"[{time.monotonic() - started:4.0f} s] {step}", file=sys.stderr, flush=True)
        return

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn(finished_text="✓"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True)) as display:

        def start(step: str) -> None:
            if display.task_ids:
                display.update(display.task_ids[-1], completed=1)
            display.add_task(step, total=1)

        yield start
        if display.task_ids:
            display.update(display.task_ids[-1], completed=1)


def print_summary(document: "ResultDocument") -> None:
    """Print a result's status, its ML-TP on each side, and its findings."""
    print(f"Status: {document.status}")
    for side, radiation in document.radiations.items():
        nearest, furthest = radiation.ml_tp_range_mm
        print(
            f"  {side:5}  ML-TP {radiation.ml_tp_mm} mm (range {nearest} to {furthest}), "
            f"nML-TP {radiation.nml_tp_mm} mm"
        )
    for finding in document.findings:
        print(f"  {finding.severity}: {finding.message} [{finding.code}]")
