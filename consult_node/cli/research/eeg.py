"""The `consult-node eeg` command."""

from pathlib import Path
from typing import Annotated

import typer

from consult_node.runtime.extras import require_extra
from pipeline.findings import UsageError


def eeg(
    out: Annotated[Path, typer.Option(help="The folder for eeg.json, eeg.png and spectra.csv.")],
    file: Annotated[Path | None, typer.Argument(help="One recording with both conditions: EDF, VHDR, ….")] = None,
    opened: Annotated[Path | None, typer.Option("--open", help="A recording with eyes open.")] = None,
    closed: Annotated[Path | None, typer.Option(help="A recording with eyes closed.")] = None,
    events: Annotated[Path | None, typer.Option(help="FILE's events. Default: BIDS's, or its annotations.")] = None,
    open_label: Annotated[str | None, typer.Option(help="The event that marks eyes open, such as 'S 2'.")] = None,
    closed_label: Annotated[str | None, typer.Option(help="The event that marks eyes closed.")] = None,
) -> None:
    """Measure the alpha rhythm of an EEG with eyes closed and open."""
    if (file and (opened or closed)) or not (file or (opened and closed)):
        raise UsageError("Give either one FILE with both conditions, or both --open and --closed.")
    if not file and (events or open_label or closed_label):
        raise UsageError("--events and the labels divide one FILE. They do not go with --open and --closed.")
    require_extra("eeg")

    from consult_node.functional.eeg.analysis import run_eeg
    from consult_node.functional.eeg.files import EegFiles, events_beside

    events = events or (events_beside(file) if file else None)
    summary = run_eeg(EegFiles(file, closed, opened, events, closed_label, open_label), out)
    peak_hz, ratio = summary["peak_frequency_hz"], summary["alpha_closed_to_open"]
    print(f"Status: {summary['status']}")
    print(f"  Alpha peak: {f'{peak_hz} Hz' if peak_hz else 'none'}. Power with eyes closed: {ratio:.1f} times open.")
    for finding in summary["findings"]:
        print("  {severity}: {message} [{code}]".format(**finding))
    print(f"The result is in {out}")
