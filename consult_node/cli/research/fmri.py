"""The `consult-node fmri` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from consult_node.cli.terminal import shown_steps


def fmri(
    t1: Annotated[Path, typer.Option(help="The NIfTI T1 on whose grid the map and ROIs are written.")],
    bold: Annotated[Path, typer.Option(help="One BOLD run: NIfTI, or a DICOM folder, file or zip archive.")],
    events: Annotated[Path, typer.Option(help="A BIDS events file, with onset and duration in seconds.")],
    paradigm: Annotated[str, typer.Option(help="blocks, hemifield or wedge.")],
    out: Annotated[Path, typer.Option(help="The folder for the map, the ROIs and fmri.json.")],
    cache: Annotated[Path | None, typer.Option(help="A folder that caches the T1's processing, as for `run`.")] = None,
) -> None:
    """Find the LGN and the visual cortex in a BOLD run, as ROIs for `run --region`."""
    from pipeline.functional.events import read_timing

    read_timing(events, paradigm)  # a wrong call is answered before the slow imports

    from consult_node.functional.bold import run_fmri

    with shown_steps() as progress:
        document = run_fmri(t1, bold, events, paradigm, out, cache, progress)
    print(f"Status: {document['status']}")
    for finding in document["findings"]:
        print(f"  {finding['severity']}: {finding['message']} [{finding['code']}]")
    # The two halves of V1 make up the visual cortex for tracking, unless that is given too.
    names = [name for name in document["regions"] if name != "visual_cortex" or "v1_ventral" not in document["regions"]]
    if options := [f"--region {shlex.quote(f'{name}={out / name}.nii.gz')}" for name in names]:
        print(f"To track with its ROIs, add to `run`: {' '.join(options)}")
    print(f"The map is in {out}")
