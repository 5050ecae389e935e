"""The `consult-node compare` command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.findings import UsageError

if TYPE_CHECKING:
    from pipeline.comparison.changes import TractChange


def compare(
    before: Annotated[Path, typer.Argument(help="The earlier result folder.")],
    after: Annotated[Path, typer.Argument(help="The later result folder.")],
    out: Annotated[Path, typer.Option(help="The folder for comparison.json and comparison.pdf.")] = Path("comparison"),
    as_json: Annotated[bool, typer.Option("--json", help="Print comparison.json in place of a summary.")] = False,
) -> None:
    """Compare two results of one patient, against the error of a repeat scan."""
    from pipeline.result_folder.document import RESULT_FILE

    if (out / RESULT_FILE).exists():
        raise UsageError(f"{out} holds a result, which must stay as it is. Choose another --out.")

    from dicom_profiles.outputs.report.comparison import comparison_pdf
    from pipeline.comparison.compare import compare as compare_folders

    comparison = compare_folders(before, after)
    text = json.dumps(comparison.summary(), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    pdf = comparison_pdf(comparison, str(before), str(after))
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / "comparison.pdf").write_bytes(pdf)
        (out / "comparison.json").write_text(text, encoding="utf-8")
    except OSError as error:
        raise UsageError(f"The comparison cannot be written to {out}: {error.strerror}.") from error
    if as_json:
        print(text, end="")
        return
    for name, change in comparison.tracts.items():
        print(f"{name:24} {_describe_change(change)}")
    for finding in comparison.findings:
        print(f"{finding.severity}: {finding.message} [{finding.code}]")
    print(f"The comparison is in {out}")


def _describe_change(change: "TractChange") -> str:
    if not (change.volume_ml and change.overlap):  # the tract is missing from at least one result
        return f"found only {'before' if change.found_before else 'after'}" if change.changed else "not found"
    tip = f"tip {change.tip_mm.change:+.1f} mm, " if change.tip_mm else ""
    conclusion = "CHANGED" if change.changed else "within a repeat scan's error"
    return f"{tip}volume {change.volume_ml.change:+.2f} mL, Dice {change.overlap.dice:.2f}: {conclusion}"
