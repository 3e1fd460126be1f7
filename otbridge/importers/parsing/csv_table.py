"""Tables as spreadsheets save them: any separator, title rows, empty rows, decimal commas, any header case."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

from otbridge.importers.parsing.archive import is_zip
from otbridge.importers.parsing.cells import CellTimes, is_ambiguous, parse_number
from otbridge.importers.parsing.workbook import Sheet, is_xls, read_sheets
from otbridge.importers.report import FileReport
from otbridge.support.errors import InputError, suggestion
from otbridge.support.files import decode_text, read_bytes
from otbridge.support.log import log

MAX_TABLE_BYTES = 64 * 2**20
Columns = Mapping[str, str]
"""For each column's name, the other headers that mean the same column, separated by spaces."""

_ROWS_TO_SEARCH = 50
_YES = {"yes", "y", "true", "1", "x", "ano", "a", "pravda", "ja", "wahr"}
_NO = {"no", "n", "false", "0", "ne", "nepravda", "nein", "falsch"}
_EMPTY = {"", "-", "n/a", "#n/a", "null", "hh:mm:ss", "xx:xx:xx"}
_TIME_COLUMNS = ("arrival", "departure", "entry", "approach_entry")
_WHOLE = re.compile(r"(\d+)[.,]0+")
_NOT_DATA = re.compile(r"#\s.*|//.*|```.*|(total|sum|celkem|summe):?", re.IGNORECASE)
_REMARK = re.compile(r"\w+:? .* .*")
_T = TypeVar("_T")


def sheets_of(path: Path, code_page: str) -> list[Sheet]:
    """The sheets of a workbook. A text file counts as one sheet."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if is_xls(data):
        raise InputError(f"{path}: is an old .xls workbook, or has a password. Save it as .xlsx or as CSV.")
    return read_sheets(path) if is_zip(data) else [Sheet(str(path), decode_text(data, path, code_page))]


def records(sheet: Sheet, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with its line number."""
    reader = csv.reader(io.StringIO(sheet.text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for cells in reader:
            if any(cleaned := [_cleaned(cell) for cell in cells]):
                yield reader.line_num, cleaned
    except csv.Error as error:
        raise InputError(f"{sheet.source}, line {reader.line_num}: {error}. Is a quotation mark not closed?") from None


def header_key(text: str) -> str:
    """`Length (m)` becomes `length_m`, and `trainID` becomes `trainid`."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower().replace("km/h", "kmh")
    return re.sub(r"[^a-z0-9]+", "_", letters).strip("_")


class Row:
    """One row of a table. Its methods read a cell by the column's name, and give None for an empty cell."""

    def __init__(self, table: "Table", line: int, cells: dict[str, str]) -> None:
        self._table, self.line, self._cells = table, line, cells

    def problem(self, column: str, cause: object) -> InputError:
        place = f"{self._table.source}, line {self.line}"
        if name := self._cells.get("train") or self._cells.get("route"):
            place += f" ({name[:40]})"
        full_stop = "" if str(cause).endswith((".", "?")) else "."
        return InputError(f"{place}: {column}: {cause}{full_stop}")

    def text(self, column: str) -> str | None:
        cell = self._cells.get(column, "")
        if re.search("[\0-\x1f]", cell):
            raise InputError(
                f"{self._table.source}, line {self.line}: {column}: {cell[:40]!r} holds a control character."
            )
        if column in self._table.columns_of_floats and (whole := _WHOLE.fullmatch(cell)):
            return whole[1]
        return None if cell.lower() in _EMPTY else cell

    def _read(self, column: str, parse: Callable[[str], _T]) -> _T | None:
        text = self.text(column)
        try:
            return None if text is None else parse(text)
        except ValueError as error:
            raise self.problem(column, error) from None

    def needed(self, column: str, value: _T | None) -> _T:
        if value is None:
            raise self.problem(column, "is empty")
        return value

    def name(self, column: str) -> str:
        return self.needed(column, self.text(column))

    def number(self, column: str, *, least: float = -float("inf")) -> float | None:
        number = self._read(column, lambda text: parse_number(text, self._table.decimal_mark))
        if number is not None and number < least:
            raise self.problem(column, f"{number:g} is below {least:g}")
        return number

    def time(self, column: str) -> float | None:
        times = self._table.times
        time = self._read(column, times.seconds)
        if time is None or "date" not in self._cells or times.has_date(self._cells[column]):
            return time
        return time + self.needed("date", self._read("date", times.day_s))

    def flag(self, column: str) -> bool | None:
        text = self.text(column)
        if text is None:
            return None
        text = _WHOLE.sub(r"\1", text)
        if text.lower() not in _YES | _NO:
            raise self.problem(column, f"{text!r} is neither yes nor no")
        return text.lower() in _YES


class Table:
    """A sheet whose header is searched for near the top. `rows` raises InputError if a `required` column is missing."""

    def __init__(
        self, sheet: Sheet, columns: Columns, required: Sequence[str], report: FileReport | None = None
    ) -> None:
        self.source, self._sheet, self._report = sheet.source, sheet, report
        self._column_of = {header: name for name, others in columns.items() for header in (name, *others.split())}
        self._column_of |= {header.replace("_", ""): name for header, name in self._column_of.items()}
        self._separator, self._header_line, self._header = self._find_header()
        self.columns = [self._column_of.get(header_key(cell)) for cell in self._header]
        self.missing = [name for name in required if name not in self.columns]
        self.decimal_mark: str | None = "."
        self.times = CellTimes(())
        self.columns_of_floats: set[str] = set()
        """The columns in which a program has written every whole number with decimals, such as 1.0."""

    def _find_header(self) -> tuple[str, int, list[str]]:
        """The separator, line and cells of the row that names most columns. Of equal rows, the first wins."""
        best_rank, best = (-1, 0), (",", 0, list[str]())
        for separator in ",;\t|":
            for line, cells in islice(records(self._sheet, separator), _ROWS_TO_SEARCH):
                names = {self._column_of.get(header_key(cell)) for cell in cells} - {None}
                if (len(names), -line) > best_rank:
                    best_rank, best = (len(names), -line), (separator, line, cells)
        return best

    def rows(self) -> list[Row]:
        self._check_header()
        body = [
            (line, cells)
            for line, cells in records(self._sheet, self._separator)
            if line > self._header_line and cells != self._header
        ]
        width = max(index for index, cell in enumerate(self._header) if cell) + 1
        for line, cells in body:
            if any(cells[width:]) and not _NOT_DATA.fullmatch(cells[0]):
                raise InputError(
                    f"{self.source}, line {line}: has more cells than the header. "
                    "Is there a decimal comma without quotes?"
                )
            if any("\n" in cell for name, cell in zip(self.columns, cells, strict=False) if name):
                raise InputError(
                    f"{self.source}, line {line}: a cell runs over several lines. Is a quotation mark not closed?"
                )
        marks = {
            match[1]
            for _, cells in body
            for cell in cells
            if (match := re.fullmatch(r"[+-]?\d+([.,])\d+", cell)) and not is_ambiguous(cell)
        }
        if len(marks) == 1:
            self.decimal_mark = marks.pop()
        else:
            self.decimal_mark = "." if self._separator == "," else None
        self._inspect_columns([cells for _, cells in body])
        rows = []
        for line, cells in body:
            is_lone_remark = sum(map(bool, cells)) == 1 and line == body[-1][0] and _REMARK.fullmatch(cells[0])
            if is_lone_remark or _NOT_DATA.fullmatch(cells[0]):
                self._leave_out("lines that were taken for notes", f"line {line}")
            else:
                rows.append(
                    Row(self, line, {name: cell for name, cell in zip(self.columns, cells, strict=False) if name})
                )
        return rows

    def _inspect_columns(self, rows: list[list[str]]) -> None:
        """Find out how the table writes its times and its whole numbers."""
        cells_of = {
            name: {cells[index] for cells in rows if index < len(cells)}
            for index, name in enumerate(self.columns)
            if name
        }
        times = {cell for name in _TIME_COLUMNS for cell in cells_of.get(name, ())}
        self.times = CellTimes(times, cells_of.get("date", set()) - {""})
        for name in cells_of.keys() - {*_TIME_COLUMNS, "date"}:
            numbers = [cell for cell in cells_of[name] if re.fullmatch(r"\d+[.,]\d+", cell)]
            if name == "track" or all(_WHOLE.fullmatch(cell) and not is_ambiguous(cell) for cell in numbers):
                self.columns_of_floats.add(name)

    def _leave_out(self, what: str, example: str) -> None:
        if self._report is None:
            log.warning(f"{self.source}: {example} is left out, among the {what}.")
        else:
            self._report.leave_out(what, example)

    def _check_header(self) -> None:
        if self.missing:
            hint = suggestion(
                self.missing[0], (cell for cell, name in zip(self._header, self.columns, strict=True) if not name)
            )
            raise InputError(
                f"{self.source}: has no column {', '.join(self.missing)}.{hint.replace('Did you mean', 'Is it')}"
            )
        for cell, name in zip(self._header, self.columns, strict=True):
            if name is not None and self.columns.count(name) > 1:
                raise InputError(f"{self.source}, line {self._header_line}: two columns both mean '{name}'.")
            if name is None and cell:
                hint = suggestion(header_key(cell), self._column_of.values())
                self._leave_out("columns that are not known", f"'{cell}' ({hint.strip()})" if hint else f"'{cell}'")


def _cleaned(cell: str) -> str:
    """A cell's text without spaces around it, and without the apostrophe or formula that makes Excel keep it as
    text.
    """
    cell = cell.replace("\u00a0", " ").strip().strip("\ufeff\u200b")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
