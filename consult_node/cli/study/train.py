"""The `consult-node train` command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from consult_node.cli.terminal import shown_steps
from pipeline.findings import UsageError

Cohort = Annotated[Path, typer.Argument(help="A subfolder or zip archive for each study, or a BIDS data set.")]


def train(
    cohort: Cohort,
    out: Annotated[Path, typer.Option(help="The file of weights: new, or earlier weights to replace.")],
    steps: Annotated[int, typer.Option(min=1, max=1_000_000, help="Each learns from eight hemispheres.")] = 1000,
    from_scratch: Annotated[
        bool, typer.Option("--from-scratch", help="Do not start from the shipped weights.")
    ] = False,
) -> None:
    """Train the optic tract network on a site's own studies, with labels tracked from the chiasm."""
    from consult_node.cohort.members import find_members

    members = find_members(cohort)
    _require_writable(out)

    from consult_node.cohort.site_training import train_on

    with shown_steps() as progress:
        remarks = train_on(members, out, steps, from_scratch, progress)
    print(*remarks, sep="\n")
    print(f"The weights are in {out}. Select them with --seed-weights, or seed_weights under [analysis].")


def _require_writable(out: Path) -> None:
    from pipeline.optic_radiation.seed_network.weights import load_weights

    if out.exists():
        try:
            load_weights(out)
        except UsageError as error:
            raise UsageError(f"{out} exists and does not hold earlier weights. Name a new file.") from error
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"The weights cannot be written to {out}: {error.strerror}.") from error
    if not os.access(out.parent, os.W_OK):
        raise UsageError(f"The weights cannot be written to {out}: permission is denied.")
