"""The `consult-node plan` command."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consult_node.cli import EXIT_REFUSED
from consult_node.operations.plans import check_plan_file, plan_picture
from pipeline.findings import Refusal, Status, UsageError
from pipeline.side import Side

if TYPE_CHECKING:
    from pipeline.planning import PlanCheck


def plan(
    result: Annotated[Path, typer.Argument(help="The result folder.")],
    resection: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The planned cavity: a NIfTI mask, a SEG or an RTSTRUCT.")
    ] = None,
    structure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The cavity's label in a SEG or RTSTRUCT. Repeatable. Default: all, joined."),
    ] = None,
    trajectory: Annotated[
        str | None, typer.Option(metavar="X,Y,Z:X,Y,Z", help="A path's entry and target, in the T1's RAS millimetres.")
    ] = None,
    radius: Annotated[float | None, typer.Option(metavar="MM", help="The path's radius. Default: 0.")] = None,
    picture: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a PNG of the closest approach.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a summary.")] = False,
) -> None:
    """Test a planned resection or a straight path against a result's optic radiations, margins and LGNs."""
    if (resection is None) == (trajectory is None):
        raise UsageError("Give either --resection FILE or --trajectory X,Y,Z:X,Y,Z.")
    if resection and radius is not None:
        raise UsageError("--radius goes with --trajectory, not with --resection.")
    if structure and not resection:
        raise UsageError("--structure goes with --resection, not with --trajectory.")
    if picture and picture.suffix.lower() != ".png":
        raise UsageError("The picture is a PNG, so the name given to --picture must end in .png.")

    from pipeline.planning import check_trajectory

    try:
        if resection:
            check = check_plan_file(result, resection, structure or ())
        else:
            entry, target = _ends_of(trajectory or "")
            check = check_trajectory(result, entry, target, radius or 0.0)
    except Refusal as refusal:
        if as_json:
            findings = [asdict(finding) for finding in refusal.findings]
            print(json.dumps({"status": Status.REFUSED, "findings": findings, "optic_radiation": dict.fromkeys(Side)}))
        print(f"The plan was refused. {refusal}", file=sys.stderr)
        raise typer.Exit(EXIT_REFUSED) from refusal
    if picture:
        _write(picture, plan_picture(result, check))
    print(json.dumps(check.as_json(), indent=2, allow_nan=False) if as_json else "\n".join(_summary(check)))


def _ends_of(text: str) -> list[list[float]]:
    try:
        ends = [
            [float(number) for number in end.strip(" ()[]").split(",")] for end in text.replace("−", "-").split(":")
        ]
    except ValueError:
        ends = []
    if [len(end) for end in ends] != [3, 3]:
        raise UsageError("--trajectory takes the entry and the target, with decimal points, as in -60,5.5,0:-25,0,-20.")
    return ends


def _write(path: Path, png: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(png)
    except OSError as error:
        raise UsageError(f"The picture cannot be written to {path}: {error.strerror}.") from error


def _summary(check: "PlanCheck") -> list[str]:
    tested = check.plan.as_json()
    if tested["kind"] == "trajectory":
        lines = [f"A path {tested['length_mm']} mm long, with a radius of {tested['radius_mm']:g} mm"]
    else:
        lines = [f"A cavity of {tested['volume_ml']} mL" + "".join(f", {label!r}" for label in tested["structures"])]
    for side, clearance in check.sides.items():
        lines.append(f"  {side:5}  {check.verdict(side)}")
        if clearance:
            lgn = "unknown" if clearance.lgn_distance_mm is None else f"{clearance.lgn_distance_mm} mm"
            where = ",".join(map(str, clearance.nearest_tract_ras_mm))
            lines.append(f"         nearest point of the tract: {where} (RAS); distance to the LGN's centre: {lgn}")
    return lines + [f"  {finding.severity}: {finding.message} [{finding.code}]" for finding in check.findings]
