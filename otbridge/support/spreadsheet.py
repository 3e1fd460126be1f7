"""Writes CSV that Excel opens properly."""

import csv
import io
import locale
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from otbridge.support.clock import format_time
from otbridge.support.errors import InputError
from otbridge.support.files import replacing
from otbridge.support.log import log

# Formulas, and what Excel would turn into a date, a time or another number: 1-27, 0042, 1E5, SEP1.
_NOT_LEFT_AS_TEXT = re.compile(
    r"\s*[=+\-@\t\r].*|0\d+|\d{12,}|\d+e\d+|\d+(\s*[-/.,:]\s*\d+)+\.?"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[- ]?\d+",
    re.IGNORECASE | re.DOTALL,
)


def _system_has_decimal_comma() -> bool:
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "")
        return locale.localeconv()["decimal_point"] == ","
    except locale.Error:
        return False
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


class _Verbatim(str):
    """A cell that otbridge has formatted, such as a clock time. Excel may convert it, so it gets no apostrophe."""


Row = Sequence[object]


@contextmanager
def csv_writer(
    path: Path, columns: Sequence[str], decimal_comma: bool | None = None
) -> Iterator[Callable[[Row], None]]:
    """Gives a function that writes one row. The file is UTF-8 with a byte order mark.

    If the system uses decimal commas, the file does too, with the semicolons that Excel then expects.
    A name that Excel would not leave as text gets an apostrophe before it.
    """
    comma = _system_has_decimal_comma() if decimal_comma is None else decimal_comma

    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.10g}".replace(".", "," if comma else ".")
        return f"'{value}" if type(value) is str and _NOT_LEFT_AS_TEXT.fullmatch(value) else value

    with replacing(path) as file, io.TextIOWrapper(file, "utf-8-sig", newline="") as text:
        writer = csv.writer(text, delimiter=";" if comma else ",")
        writer.writerow(map(cell, columns))
        yield lambda row: writer.writerow(map(cell, row))


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row], decimal_comma: bool | None = None) -> None:
    with csv_writer(path, columns, decimal_comma) as write:
        for row in rows:
            write(row)


def write_csv_or_beside(
    path: Path, columns: Sequence[str], rows: Iterable[Row], decimal_comma: bool | None = None
) -> None:
    """For a file that accompanies other results. If Excel holds the old file open, that must not hide the results."""
    rows, beside = list(rows), path.with_stem(f"{path.stem}-new")
    try:
        write_csv(path, columns, rows, decimal_comma)
    except InputError as error:
        try:
            write_csv(beside, columns, rows, decimal_comma)
            log.warning(f"{error} The new figures are in {beside.name}.")
        except InputError:
            log.warning(str(error))


def clock_cell(seconds: float | None) -> str | None:
    return None if seconds is None else _Verbatim(format_time(seconds))
