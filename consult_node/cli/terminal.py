"""How commands show long work and its result to a person."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


@contextmanager
def shown_steps() -> Iterator[Callable[[str], None]]:
    """Gives a function to call as each step starts. A terminal shows a running clock; a pipe gets a line a step."""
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


def print_summary(summary: Mapping[str, Any]) -> None:
    """From the content of result.json."""
    print(f"Status: {summary['status']}")
    for side, radiation in summary["optic_radiation"].items():
        if radiation:
            nearest, furthest = radiation["ml_tp_range_mm"]
            print(
                f"  {side:5}  ML-TP {radiation['ml_tp_mm']} mm (range {nearest} to {furthest}), "
                f"nML-TP {radiation['nml_tp_mm']} mm"
            )
    for finding in summary["findings"]:
        print(f"  {finding['severity']}: {finding['message']} [{finding['code']}]")
