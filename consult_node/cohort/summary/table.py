"""Writes cohort.csv, which has a row for each study and side, with every measure in the study's result."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from consult_node.cohort.summary.outcome import NoResult, RecordingOutcome, StudyOutcome
from consult_node.runtime.durable import write_atomically
from pipeline.side import Side

FIRST_COLUMNS = (
    "study",
    "side",
    "status",
    "ml_tp_mm",
    "ml_tp_range_mm.nearest",
    "ml_tp_range_mm.furthest",
    "nml_tp_mm",
)
LAST_COLUMNS = ("method", "seconds", "finding_codes", "findings")
FUNCTIONAL_FINDINGS = "functional_findings"  # follows the last columns, in a cohort with BOLD or EEG
_ITEM_NAMES = {"_range_mm": ("nearest", "furthest"), "_range_ml": ("sure", "possible"), "_ras_mm": ("x", "y", "z")}
# Where a spreadsheet could start a formula: at the start of a cell, or of what it takes for one in another locale.
_FORMULA_AHEAD = r"(?=[\s\"]*[=+\-@＝＋－＠])"
_FORMULA = re.compile(r"(^|[;\t\r\n])" + _FORMULA_AHEAD)


def write_table(
    outcomes: Mapping[str, StudyOutcome], path: Path, recordings: Mapping[str, RecordingOutcome] | None = None
) -> None:
    """Replace the table at `path` in one step. Both mappings are by the study's name."""
    recordings = recordings or {}
    rows = [
        {"study": name, "side": side.value, "status": outcome.status, **_cells(outcome, side)}
        | (_recording_cells(recordings[name], side) if name in recordings else {})
        for name, outcome in outcomes.items()
        for side in Side
    ]
    last = (*LAST_COLUMNS, FUNCTIONAL_FINDINGS) if recordings else LAST_COLUMNS
    measures = dict.fromkeys(column for row in rows for column in row if column not in FIRST_COLUMNS + last)
    columns = [*FIRST_COLUMNS, *measures, *last]
    write_csv([columns, *([row.get(column) for column in columns] for row in rows)], path)


def write_csv(lines: Iterable[Iterable[Any]], path: Path) -> None:
    """Replace a CSV file in one step. Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows([_escape_formula(cell) for cell in line] for line in lines)
    write_atomically(path, text.getvalue().encode("utf-8", errors="backslashreplace"))


def unescape_formula(cell: str) -> str:
    """Return the text that `write_csv` wrote as this cell."""
    return re.sub(r"(^|[;\t\r\n])'" + _FORMULA_AHEAD, r"\1", cell)


def _recording_cells(outcome: RecordingOutcome, side: Side) -> dict[str, Any]:
    measures = {".".join(path): value for path, value in _flatten(outcome.measures, side, ())}
    return measures | {FUNCTIONAL_FINDINGS: " | ".join(outcome.findings)}


def _cells(outcome: StudyOutcome, side: Side) -> dict[str, Any]:
    if isinstance(outcome, NoResult):
        return {"finding_codes": outcome.code, "findings": f"{outcome.status}: {outcome.message}"}
    leaves = _flatten(outcome.measurements(), side, ())
    return {".".join(path).removeprefix("optic_radiation."): value for path, value in leaves} | {
        "method": outcome.provenance.method if outcome.provenance else None,
        "seconds": outcome.total_seconds,
        "finding_codes": " ".join(dict.fromkeys(finding.code for finding in outcome.findings)),
        "findings": " | ".join(f"{finding.severity}: {finding.message}" for finding in outcome.findings),
    }


def _flatten(value: Any, side: Side, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the values that belong to this side or to neither, each with its path of keys without the side's name."""
    if path[-1:] == ("profile_spreads",):  # they serve `compare`, and would double the columns
        return
    if isinstance(value, Mapping):
        for key, part in value.items():
            stem, _, last = key.rpartition("_")
            if last == side:
                yield from _flatten(part, side, (*path, stem) if stem else path)
            elif last not in list(Side):
                yield from _flatten(part, side, (*path, key))
    elif isinstance(value, list | tuple):
        names = next((n for end, n in _ITEM_NAMES.items() if path[-1].endswith(end) and len(n) == len(value)), None)
        for number, part in enumerate(value):
            yield from _flatten(part, side, (*path, names[number] if names else str(number + 1)))
    elif value is not None:
        yield path, value


def _escape_formula(cell: Any) -> Any:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
