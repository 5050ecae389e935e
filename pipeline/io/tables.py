"""Reads tables as people save them: with any usual separator, encoding and decimal mark, and with stray rows."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from pipeline.findings import UsageError
from pipeline.io.text_files import MAX_FILE_MIB, read_text

SEPARATORS = ("\t", ";", ",", "|", " ")
# A title and notes take a few rows. A header further down than this is not looked for.
MAX_ROWS_BEFORE_HEADER = 20
# BIDS, R, pandas, spreadsheets and SPSS each have a way to write "no value".
MISSING = frozenset({"", "n/a", "na", "nan", "null", "#n/a", "-", "–", "—", ".", "?"})
_WORKBOOKS = (".xlsx", ".xls", ".ods", ".numbers")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{other} '’][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Table:
    """A table's cells as text, by column. Columns are named as `column_name` names them."""

    path: Path
    cells: dict[str, tuple[str, ...]]
    lines: tuple[int, ...]  # of each row in the file, counting from 1

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, in the file's order."""
        return tuple(self.cells)

    def text(self, column: str) -> list[str]:
        """Return a column's cells without surrounding spaces. A missing value, such as n/a, is empty."""
        return ["" if cell.casefold() in MISSING else cell for cell in self.cells[column]]

    def is_number(self, column: str) -> list[bool]:
        """Return whether each of a column's cells is a number."""
        return [bool(_readings(cell)) for cell in self.cells[column]]

    def numbers(self, column: str, *, allow_missing: bool = False) -> list[float]:
        """Return a column's numbers. With `allow_missing`, a missing value is NaN.

        Raises `UsageError` if a cell is not a finite number, or if the table does not show whether its comma or point
        is a decimal mark.
        """
        values = []
        for row, cell in enumerate(self.text(column)):
            if not cell and not allow_missing:
                raise self.error(row, f"{column} has no value.")
            values.append(self._number(row, column, cell) if cell else math.nan)
        return values

    def error(self, row: int, cause: str) -> UsageError:
        """Return an error that names the file and the line of a row. Rows count from 0."""
        return UsageError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _number(self, row: int, column: str, cell: str) -> float:
        readings = _readings(cell)
        if not readings:
            raise self.error(row, f"{column} is {cell[:40]!r}, which is not a number.")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        # Its own column may settle it either way. Other columns can only confirm that its mark is a decimal one.
        own, anywhere = self._decimal_marks[column], set().union(*self._decimal_marks.values())
        if len(own) == 1:
            return readings[next(iter(own))]
        mark = "." if "." in cell else ","
        if (anywhere or {"."}) == {mark}:
            return readings[mark]
        either = " or ".join(f"{value:g}" for value in sorted(readings.values()))
        advice = "Write every number with a decimal point, and without a mark between thousands."
        raise self.error(row, f"{column} is {cell}, which could be {either}. {advice}")

    @cached_property
    def _decimal_marks(self) -> dict[str, set[str]]:
        """For each column, the decimal marks of those numbers that can be read in one way only."""
        return {
            name: {mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings}
            for name, cells in self.cells.items()
        }


def read_table(path: Path, required: Sequence[str | tuple[str, ...]] = (), max_mib: int = MAX_FILE_MIB) -> Table:
    """Return the table in a CSV, TSV or similar file. Its header is the first row that has the required columns.

    A tuple in `required` lists the names that one column may have, the best first, and the table calls it by the first.
    Rows above the header, blank rows, comments and repeats of the header are skipped. Raises `UsageError`, with the
    cause and the line, if the file is not such a table or has no rows.
    """
    if path.suffix.lower() in _WORKBOOKS:
        raise UsageError(f"{path} is a workbook. Save its sheet as CSV.")
    text = unicodedata.normalize("NFC", read_text(path, "cp1252", max_mib)).replace("\ufeff", "")
    wanted = [(names,) if isinstance(names, str) else names for names in required]
    separator, (header_line, header) = _find_header(path, text, wanted)
    names = [column_name(cell) for cell in header]
    rows = [
        (line, cells)
        for line, cells in _rows(text, separator, after_line=header_line, path=path)
        if any(cells) and not _is_comment(cells, len(names)) and [column_name(cell) for cell in cells] != names
    ]
    if not rows:
        raise UsageError(f"{path} has no rows below its header in line {header_line}.")
    for line, cells in rows:
        if any(cells[len(names) :]) or (separator == " " and len(cells) < len(names)):
            advice = " Put quotes around a value that holds a comma." if separator == "," else ""
            raise UsageError(f"{path}, line {line}: it has {len(cells)} cells for {len(names)} columns.{advice}")
    for choices in wanted:
        found = next(name for name in choices if name in names)
        names = [choices[0] if name == found else name for name in names]
    if repeated := next((name for name in names if name and names.count(name) > 1), None):
        raise UsageError(f"{path}, line {header_line}: two columns are called {repeated}. Rename or remove one.")
    columns = {name: tuple(c[i] if i < len(c) else "" for _, c in rows) for i, name in enumerate(names) if name}
    return Table(path, columns, tuple(line for line, _ in rows))


def column_name(heading: str) -> str:
    """Return a heading in lower case, with `_` for its spaces and signs, so that `Onset (s)` is `onset_s`."""
    return re.sub(r"[^\w.]+", "_", heading.casefold()).strip("_")


def _find_header(path: Path, text: str, wanted: Sequence[tuple[str, ...]]) -> tuple[str, _Row]:
    """Return the separator and the header. A title may hold the wanted words too, so spaces are tried last."""
    candidates = [(separator, row) for separator in SEPARATORS for row in _possible_headers(text, separator)]
    if not candidates:
        raise UsageError(f"{path} is empty.")

    def lacking(cells: list[str]) -> list[tuple[str, ...]]:
        return [choices for choices in wanted if set(map(column_name, cells)).isdisjoint(choices)]

    def rank(candidate: tuple[str, _Row]) -> tuple[int, bool, int, int]:
        separator, (line, cells) = candidate
        width = sum(map(bool, cells))
        return len(lacking(cells)), separator == " " or width == 1, -width, line

    separator, (line, cells) = min(candidates, key=rank)
    if absent := lacking(cells):
        needed = " and no column ".join(" or ".join(choices) for choices in absent)
        raise UsageError(f"{path} has no column {needed}. Line {line} has: {', '.join(filter(None, cells))[:200]}.")
    return separator, (line, cells)


def _possible_headers(text: str, separator: str) -> Iterator[_Row]:
    """Yield the first rows, but not one with numbers below as wide a row of words, which is data whatever it says."""
    widest = 1
    for line, cells in islice((row for row in _rows(text, separator) if any(row[1])), MAX_ROWS_BEFORE_HEADER):
        width, has_numbers = sum(map(bool, cells)), any(map(_readings, cells))
        if not (has_numbers and widest >= max(width, 2)):
            yield line, cells
        widest = widest if has_numbers else max(widest, width)


def _rows(text: str, separator: str, after_line: int = 0, path: Path | None = None) -> Iterator[_Row]:
    """Yield the rows below a line. With `path`, a quote that is never closed raises `UsageError`."""
    if separator == " ":
        text = "\n".join(line.replace("\t", " ").strip() for line in text.split("\n"))
    # An open quote swallows the rest of the file, and with it this last, empty line.
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=separator, skipinitialspace=True)
    line, last = 1, text.count("\n") + 2
    try:
        for cells in reader:
            if cells and reader.line_num == last:
                raise csv.Error
            if line > after_line:
                yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        if path:
            raise UsageError(f"{path}, line {line}: a quote is not closed, or a cell is too long.") from None


def _is_comment(cells: list[str], columns: int) -> bool:
    return cells[0].startswith("#") and (not any(cells[1:]) or (cells[0][:2] in ("#", "# ") and len(cells) != columns))


def _readings(cell: str) -> dict[str, float]:
    """Return the cell's value by each decimal mark with which it is a number."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    values = {
        mark: float(re.sub(rf"[^0-9eE+\-{mark}]", "", cell).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
