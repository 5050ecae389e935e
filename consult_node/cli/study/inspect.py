"""The `consult-node inspect` command, which predicts from the headers alone whether a study would be accepted."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from consult_node.cli import EXIT_REFUSED
from pipeline.findings import UsageError

_CONCLUSIONS = {
    "ok": "As far as its headers tell, the study would be accepted.",
    "review": "As far as its headers tell, the study would be accepted, and its result marked for review.",
    "refused": "The study would be refused.",
}


def inspect(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="DICOM folders, files or zip archives.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the gradient tables.")] = False,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A node's configuration: say which of its rules the study meets."),
    ] = None,
    sender: Annotated[str | None, typer.Option(metavar="AE", help="The calling AE title, for the rules.")] = None,
) -> None:
    """Show each series, the role it would get and why, and whether the study would be accepted."""
    from dicom_profiles.intake.inspection import inspect_study

    if sender is not None and config is None:
        raise UsageError("--sender is for the routing rules, so it needs --config.")
    study = inspect_study(inputs, _routing(config, sender) if config else None)
    print(json.dumps(study, indent=2) if as_json else _as_text(study))
    if not study["accepted"]:
        raise typer.Exit(EXIT_REFUSED)


def _routing(config: Path, sender: str | None) -> partial[dict[str, Any]]:
    from consult_node.config.file import load_config
    from consult_node.routing.explanation import explain

    return partial(explain, load_config(config), sender)


def _as_text(study: dict[str, Any]) -> str:
    lines = [line for series in study["series"] for line in _series_lines(series)] or ["No DICOM series was read.", ""]
    lines.append(_CONCLUSIONS[study["status"]])
    lines += [f"  {finding['severity']}: {finding['message']} [{finding['code']}]" for finding in study["findings"]]
    if study["left_to_run"]:
        lines += ["", "These checks need the pixels, and are left to the run:"]
        lines += [f"  {check['question']}" for check in study["left_to_run"]]
    if "routing" in study:
        from consult_node.routing.explanation import explanation_lines

        lines += ["", *explanation_lines(study["routing"])]
    # Header text may hold control characters, which a terminal would obey.
    return "\n".join("".join(letter if letter.isprintable() else "?" for letter in line) for line in lines)


def _series_lines(series: dict[str, Any]) -> list[str]:
    facts = [f"{series['instances']} file{'s' * (series['instances'] != 1)}"]
    if series["complete"] is not None:
        facts.append("complete" if series["complete"] else "INCOMPLETE")
    if "shape" in series:
        voxel = " x ".join(f"{size:.3g}" for size in series["voxel_mm"])
        facts.append(f"{' x '.join(map(str, series['shape']))} voxels of {voxel} mm")
    lines = [f"role: {series['role']} ({series['reason']})", ", ".join(facts)]
    if "shells" in series:
        shells = ", ".join(f"{shell['volumes']} at b={shell['b']}" for shell in series["shells"])
        lines.append(f"volumes: {shells}; phase encoding {series['phase_encoding'] or 'not recorded'}")
    if series.get("reversed_volumes"):
        lines.append(f"volumes with the opposite phase encoding: {', '.join(map(str, series['reversed_volumes']))}")
    if "labels" in series:
        lines.append(f"labels: {', '.join(series['labels'])}")
    number = "-" if series["number"] is None else series["number"]
    return [f"Series {number}  {series['description']}", *(f"  {line}" for line in lines), ""]
