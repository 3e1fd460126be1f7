"""Turns the sheets of an .xlsx workbook into CSV text, so that one reader serves both."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from otbridge.importers.parsing.archive import open_zip, require_within
from otbridge.support.clock import format_time
from otbridge.support.errors import InputError

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_COLUMNS = 256
_MAX_ROWS = 2**20  # Excel's own limit
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


class Sheet(NamedTuple):
    source: str
    """The file's name, and the sheet's if there are several."""
    text: str


def is_xls(start: bytes) -> bool:
    """Whether a file starts like an old .xls workbook. An .xlsx workbook with a password starts so too."""
    return start.startswith(b"\xd0\xcf\x11\xe0")


def is_workbook(member_names: list[str]) -> bool:
    return "xl/workbook.xml" in member_names


def read_sheets(path: Path) -> list[Sheet]:
    """The sheets that are not empty. Each line of a sheet's text is one of its rows."""
    with open_zip(path) as archive:
        if not is_workbook(archive.namelist()):
            raise InputError(f"{path}: is a zip file, but no .xlsx workbook. Save the table as .xlsx or as CSV.")
        require_within(path, archive.infolist(), MAX_UNPACKED_BYTES)
        for data in (archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".rels"))):
            if b"<!ENTITY" in data:
                raise InputError(f"{path}: declares entities, which otbridge does not read.")
            if cell := _UNCALCULATED.search(data):
                raise InputError(
                    f"{path}, cell {cell[1].decode()}: its formula has no value yet. Open the workbook and save it."
                )
    try:
        texts = {title: text for title, text in _texts(path) if text.strip(",\n")}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part causes
        raise InputError(f"{path}: is a damaged workbook: {' '.join(str(error).split())[:200]}.") from None
    if not texts:
        raise InputError(f"{path}: is empty.")
    return [Sheet(f"{path}, sheet {title}" if len(texts) > 1 else str(path), text) for title, text in texts.items()]


def _texts(path: Path) -> Iterator[tuple[str, str]]:
    import openpyxl

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # they concern styles and extensions, which hold no data
        sheet: Any
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state wrong ones, and the rest would be cut off
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            for number, row in enumerate(sheet.iter_rows(), 1):
                if number > _MAX_ROWS or len(row) > MAX_COLUMNS:
                    limit = f"{_MAX_ROWS:,} rows and {MAX_COLUMNS} columns"
                    raise InputError(f"{path}, sheet {sheet.title}: row {number} is past the limit of {limit}.")
                writer.writerow(map(_as_text, row))
            yield sheet.title, text.getvalue()


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return format_time(value.total_seconds())
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.time):
        return format_time(value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6)
    if isinstance(value, int | float) and not isinstance(value, bool):
        if cell.number_format == "0.00" and round(value, 2) == value:  # 6.10 may be a time
            return f"{value:.2f}"
        digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 1  # keeps leading zeros
        return f"{value:0{digits}.15g}"
    return "" if value is None else " ".join(str(value).splitlines())
