"""cohort.csv: a row for each study and side, with whatever measures its result.json holds."""

import csv
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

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
_NOT_MEASURES = ("format", "status", "findings", "provenance", "seconds")
_ITEM_NAMES = {"_range_mm": ("nearest", "furthest"), "_range_ml": ("sure", "possible"), "_ras_mm": ("x", "y", "z")}
# Where a spreadsheet could start a formula: at the start of a cell, or of what it takes for one in another locale.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def write_table(summaries: Mapping[str, Mapping[str, Any]], path: Path) -> None:
    """`summaries` holds the content of each study's result.json, by its name."""
    rows = [_row(name, side, summary) for name, summary in summaries.items() for side in Side]
    further = dict.fromkeys(column for row in rows for column in row if column not in FIRST_COLUMNS + LAST_COLUMNS)
    columns = [*FIRST_COLUMNS, *further, *LAST_COLUMNS]
    partial = path.with_name(f".{path.name}")
    with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
        csv.writer(file).writerows([_inert(cell) for cell in line] for line in lines)
    partial.replace(path)


def _row(name: str, side: Side, summary: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {"study": name, "side": side.value, "status": summary["status"]}
    measures = {key: value for key, value in summary.items() if key not in _NOT_MEASURES}
    for path, value in _flattened(measures, side, ()):
        row[".".join(path).removeprefix("optic_radiation.")] = value
    return row | {
        "method": summary.get("provenance", {}).get("method"),
        "seconds": summary.get("seconds", {}).get("total"),
        "finding_codes": " ".join(dict.fromkeys(finding["code"] for finding in summary["findings"])),
        "findings": " | ".join(f"{finding['severity']}: {finding['message']}" for finding in summary["findings"]),
    }


def _flattened(value: Any, side: Side, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The leaves that belong to this side or to neither, each with its path less the side's name."""
    if path[-1:] == ("profile_spreads",):  # they serve `compare`, and would double the columns
        return
    if isinstance(value, Mapping):
        for key, part in value.items():
            stem, _, last = key.rpartition("_")
            if last == side:
                yield from _flattened(part, side, (*path, stem) if stem else path)
            elif last not in list(Side):
                yield from _flattened(part, side, (*path, key))
    elif isinstance(value, list):
        names = next((n for end, n in _ITEM_NAMES.items() if path[-1].endswith(end) and len(n) == len(value)), None)
        for number, part in enumerate(value):
            yield from _flattened(part, side, (*path, names[number] if names else str(number + 1)))
    elif value is not None:
        yield path, value


def _inert(cell: Any) -> Any:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
