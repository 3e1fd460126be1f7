"""Tables as spreadsheets save them: any separator, title rows, empty rows, decimal commas, any header case."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

from otbridge.importers.numbers import is_ambiguous, parse_number
from otbridge.support.clock import parse_time
from otbridge.support.errors import InputError, suggestion
from otbridge.support.log import log

MAX_TABLE_BYTES = 64 * 2**20
Columns = Mapping[str, str]
"""Each column's name, and the other headers that mean the same, between spaces."""

_ROWS_TO_SEARCH = 50
_YES, _NO = (
    {"yes", "y", "true", "1", "x", "ano", "a", "pravda", "ja", "wahr"},
    {"no", "n", "false", "0", "ne", "nepravda", "nein", "falsch"},
)
_EMPTY = {"", "-", "n/a", "#n/a", "null", "hh:mm:ss"}
_EXCEL_DAYS = re.compile(
    r"(?:1899-12-3[01]|3[01][./] ?12[./] ?1899|1900-01-0(\d)|0?(\d)\. ?0?1\. ?1900|0?1/0?(\d)/1900)[ T]+(.*)"
)
_NOT_DATA = re.compile(r"#\s.*|```.*|(total|sum|celkem|summe):?", re.IGNORECASE)
_REMARK = re.compile(r"\w+:? .* .*")
_T = TypeVar("_T")


def header_key(text: str) -> str:
    """`Length (m)` becomes `length_m`, and `trainID` becomes `trainid`."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower().replace("km/h", "kmh")
    return re.sub(r"[^a-z0-9]+", "_", letters).strip("_")


class Row:
    def __init__(self, table: "Table", line: int, cells: dict[str, str]) -> None:
        self._table, self.line, self._cells = table, line, cells

    def problem(self, column: str, cause: object) -> InputError:
        name = next(filter(None, (self._cells.get(each) for each in ("train", "route"))), None)
        place = f"{self._table.path}, line {self.line}{f' ({name[:40]})' if name else ''}"
        return InputError(f"{place}: {column}: {cause}{'' if str(cause).endswith(('.', '?')) else '.'}")

    def text(self, column: str) -> str | None:
        cell = self._cells.get(column, "")
        if re.search("[\0-\x1f]", cell):
            raise InputError(
                f"{self._table.path}, line {self.line}: {column}: {cell[:40]!r} holds a control character."
            )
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
        found = self._read(column, lambda text: parse_number(text, self._table.decimal_mark))
        if found is not None and found < least:
            raise self.problem(column, f"{found:g} is below {least:g}")
        return found

    def time(self, column: str) -> float | None:
        return self._read(column, _parse_time_cell)

    def flag(self, column: str) -> bool | None:
        text = self.text(column)
        if text is not None and text.lower() not in _YES | _NO:
            raise self.problem(column, f"{text!r} is neither yes nor no")
        return None if text is None else text.lower() in _YES


def _parse_time_cell(text: str) -> float:
    if dated := _EXCEL_DAYS.fullmatch(text):  # how Excel writes a time, above all one past 24:00
        return 86400 * int(dated[1] or dated[2] or dated[3] or 0) + parse_time(dated[4])
    if text.isdecimal() and 100 <= int(text) < 2400 and int(text[-2:]) < 60:
        raise ValueError(f"{text!r} could be hours and minutes or seconds since midnight; write it with a colon")
    if re.fullmatch(r"\d[.,]\d{3,}", text):
        raise ValueError(f"{text!r} looks like a share of a day; format the column as a time before saving")
    return parse_time(text)


class Table:
    """Raises InputError if no row near the top has all the `required` columns."""

    def __init__(self, path: Path, text: str, columns: Columns, required: Sequence[str]) -> None:
        self.path, self._text = path, text
        self._meaning = {header: name for name, others in columns.items() for header in (name, *others.split())}
        self._meaning |= {header.replace("_", ""): name for header, name in self._meaning.items()}
        candidates = [
            (
                len(found := {self._meaning.get(header_key(cell)) for cell in cells} - {None}),
                -line,
                separator,
                cells,
                found,
            )
            for separator in ",;\t|"
            for line, cells in islice(self._records(separator), _ROWS_TO_SEARCH)
        ]
        _, line, self._separator, self._header, found = max(
            candidates, key=lambda each: each[:2], default=(0, 0, ",", [], set())
        )
        self._header_line = -line
        self.missing = [name for name in required if name not in found]
        self.columns = [self._meaning.get(header_key(cell)) for cell in self._header]
        self.decimal_mark: str | None = "."

    def _records(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(self._text), delimiter=separator, skipinitialspace=separator != "\t")
        try:
            for cells in reader:
                if any(cleaned := [_cleaned(cell) for cell in cells]):
                    yield reader.line_num, cleaned
        except csv.Error as error:
            raise InputError(f"{self.path}, line {reader.line_num}: {error}. Is a quotation mark not closed?") from None

    def rows(self) -> list[Row]:
        self._check_header()
        records = [
            (line, cells)
            for line, cells in self._records(self._separator)
            if line > self._header_line and cells != self._header
        ]
        width = max(place for place, cell in enumerate(self._header) if cell) + 1
        for line, cells in records:
            if any(cells[width:]):
                raise InputError(
                    f"{self.path}, line {line}: has more cells than the header. "
                    "Is there a decimal comma without quotes?"
                )
            if any("\n" in cell for name, cell in zip(self.columns, cells, strict=False) if name):
                raise InputError(
                    f"{self.path}, line {line}: a cell runs over several lines. Is a quotation mark not closed?"
                )
        marks = {
            found[1]
            for _, cells in records
            for cell in cells
            if (found := re.fullmatch(r"[+-]?\d+([.,])\d+", cell)) and not is_ambiguous(cell)
        }
        self.decimal_mark = marks.pop() if len(marks) == 1 else "." if self._separator == "," else None
        rows = []
        for line, cells in records:
            is_lone_remark = sum(map(bool, cells)) == 1 and line == records[-1][0] and _REMARK.fullmatch(cells[0])
            if is_lone_remark or _NOT_DATA.fullmatch(cells[0]):
                log.warning(f"{self.path}, line {line}: taken for a note, and skipped.")
            else:
                rows.append(
                    Row(self, line, {name: cell for name, cell in zip(self.columns, cells, strict=False) if name})
                )
        return rows

    def _check_header(self) -> None:
        if self.missing:
            hint = suggestion(
                self.missing[0], (cell for cell, name in zip(self._header, self.columns, strict=True) if not name)
            )
            raise InputError(
                f"{self.path}: has no column {', '.join(self.missing)}.{hint.replace('Did you mean', 'Is it')}"
            )
        for cell, name in zip(self._header, self.columns, strict=True):
            if name is not None and self.columns.count(name) > 1:
                raise InputError(f"{self.path}, line {self._header_line}: two columns both mean '{name}'.")
            if name is None and cell:
                log.warning(
                    f"{self.path}: the column '{cell}' is not known, "
                    f"and is ignored.{suggestion(header_key(cell), self._meaning.values())}"
                )


def _cleaned(cell: str) -> str:
    """Without the apostrophe or formula that keeps a name as text in Excel."""
    cell = cell.replace("\u00a0", " ").strip().strip("\ufeff\u200b")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
