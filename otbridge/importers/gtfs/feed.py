"""The files of a GTFS feed, in a folder or a zip, read row by row."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from otbridge.importers.parsing.archive import open_zip, require_within
from otbridge.support.errors import InputError
from otbridge.support.files import marked_encoding

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_LINE_CHARS = 100_000
MAX_LISTED_ROWS = 3_000_000
"""The limit for a file whose rows are all kept in memory. The stop times are filtered as they are read."""
USED = ("routes", "trips", "stops", "stop_times", "calendar", "calendar_dates", "frequencies")
_NEEDED = USED[:4]


class _Member(NamedTuple):
    source: str
    open: Callable[[], Any]


class Feed:
    def __init__(self, path: Path, members: dict[str, _Member], code_page: str) -> None:
        self.path, self._members, self._code_page = path, members, code_page
        self.unused = [f"{name}.txt" for name in members if name not in USED]
        self.is_in_code_page = False
        self._source = ""
        self._reader: Any = None
        if missing := [f"{name}.txt" for name in _NEEDED if name not in members]:
            raise InputError(
                f"{path}: is no GTFS feed, since it has no {', '.join(missing)}. "
                "If it holds other files to import, give those one by one."
            )

    def problem(self, cause: object) -> InputError:
        """An error in the row that was read last."""
        return InputError(f"{self._source}, line {self._reader.line_num}: {str(cause).removesuffix('.')}.")

    def text(self, cell: str) -> str:
        """Decode and clean a cell. This takes time, so it is done only for cells that are kept."""
        if not cell.isascii():
            try:
                cell.encode()
            except UnicodeEncodeError:
                self.is_in_code_page = True
                cell = cell.encode("utf-8", "surrogateescape").decode(self._code_page, "replace")
        return " ".join(cell.split())

    def rows(self, name: str, needed: Sequence[str], optional: Sequence[str] = ()) -> Iterator[list[str]]:
        for number, cells in enumerate(self.raw_rows(name, needed, optional)):
            if number == MAX_LISTED_ROWS:
                raise self.problem(f"the limit is {MAX_LISTED_ROWS:,} rows")
            yield [self.text(cell) for cell in cells]

    def raw_rows(self, name: str, needed: Sequence[str], optional: Sequence[str] = ()) -> Iterator[tuple[str, ...]]:
        """These columns of each row, not cleaned. A missing optional column is empty. A missing file has no rows."""
        if name not in self._members:
            return
        self._source = self._members[name].source
        try:
            with self._members[name].open() as raw:
                yield from self._cells(self._lines(raw), needed, optional)
        except csv.Error as error:
            raise self.problem(f"{error}; is a quotation mark not closed?") from None
        except UnicodeError:
            raise self.problem("it has a damaged character") from None

    def _lines(self, raw: IO[bytes]) -> Iterator[str]:
        buffered = io.BufferedReader(raw, 2**20)  # type: ignore[type-var]
        encoding = marked_encoding(buffered.peek(4)[:4]) or "utf-8"
        file = io.TextIOWrapper(buffered, encoding, "surrogateescape" if "8" in encoding else "strict", newline="")
        for line in iter(partial(file.readline, MAX_LINE_CHARS), ""):
            if len(line) == MAX_LINE_CHARS:
                raise InputError(f"{self._source}: has a line past the limit of {MAX_LINE_CHARS:,} characters.")
            yield line

    def _cells(self, lines: Iterator[str], needed: Sequence[str], optional: Sequence[str]) -> Iterator[tuple[str, ...]]:
        top_lines = [next(lines, "")]
        while needed[0] not in top_lines[-1].lower() and len(top_lines) < 10:  # a title, or Excel's sep=
            top_lines.append(next(lines, ""))
        if not "".join(top_lines).strip():
            return
        separator = max(",;\t", key=top_lines[-1].count)
        self._reader = csv.reader(chain(top_lines, lines), delimiter=separator, skipinitialspace=True, strict=True)
        top_rows: list[list[str]] = [next(self._reader, []) for _ in top_lines]
        header = [cell.strip("\ufeff \t").lower() for cell in top_rows[-1]]
        if missing := [column for column in needed if column not in header]:
            raise InputError(f"{self._source}: has no column {', '.join(missing)}.")
        width = len(header)
        pick = itemgetter(*(header.index(column) if column in header else width for column in (*needed, *optional)))
        for cells in self._reader:
            if len(cells) != width:
                if any(cell.strip() for cell in cells[width:]):
                    raise self.problem("it has more cells than the header")
                cells = [*cells, *[""] * width][:width]
            cells.append("")  # the cell of every missing column
            picked = pick(cells)
            if picked[0] or "".join(cells).strip("\x1a "):
                yield picked


@contextmanager
def open_feed(path: Path, code_page: str) -> Iterator[Feed]:
    """Open a folder or a zip file. The feed's files may be in a subfolder, and be named in any letter case."""
    if path.is_dir():
        try:
            files = [each for pattern in ("*", "*/*") for each in sorted(path.glob(pattern)) if each.is_file()]
            members = {each: _Member(str(each), partial(each.open, "rb")) for each in files}
            yield Feed(path, _by_name(path, members), code_page)
        except OSError as error:
            raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}.") from None
        return
    with open_zip(path) as archive:
        listed = {PurePosixPath(each.filename.replace("\\", "/")): each for each in archive.infolist()}
        require_within(path, [each for name, each in listed.items() if name.stem.lower() in USED], MAX_UNPACKED_BYTES)
        packed = {name: _Member(f"{path}: {name}", partial(archive.open, each)) for name, each in listed.items()}
        yield Feed(path, _by_name(path, packed), code_page)


def _by_name(path: Path, members: dict[Any, _Member]) -> dict[str, _Member]:
    tables = {name: member for name, member in members.items() if name.suffix.lower() in (".txt", ".csv")}
    folders = {name.parent for name in tables if name.stem.lower() == "stop_times"}
    if len(folders) > 1:
        raise InputError(f"{path}: holds several GTFS feeds. Give the folder of one.")
    return {name.stem.lower(): member for name, member in tables.items() if not folders or name.parent in folders}
