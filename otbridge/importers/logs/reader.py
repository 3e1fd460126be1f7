"""Streams the messages of a log: our recordings, and other tools' JSON Lines or text."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from otbridge.otd import soap
from otbridge.otd.catalogue import COMMANDS, EVENTS
from otbridge.otd.message import Event
from otbridge.support.errors import InputError
from otbridge.support.files import LEGACY_CODE_PAGE, marked_encoding, require_code_page
from otbridge.support.log import RareWarnings, log
from otbridge.transport.recording import FORMAT, FORMAT_VERSION

MAX_LINE_CHARS = 7 * soap.MAX_MESSAGE_BYTES  # JSON can write a byte as six characters
_LINES_TO_RECOGNISE = 20
_UNDECODED = re.compile("[\udc80-\udcff]")
_ELEMENT_START = re.compile(r"<(?:[\w.-]{1,40}:)?([A-Za-z][\w.-]{0,80})")
_ELEMENT = re.compile(r"""<[\w.:-]+(?:\s+[\w.:-]+\s*=\s*(?:"[^"<]*"|'[^'<]*'))*\s*(/?)>""")
_BLOCK_TITLE = re.compile(r"\s*(RES|REQ)\s+\d+\s*$", re.IGNORECASE)
_SOAP_PARTS = {"Envelope", "Body", "Header"}


class Entry(NamedTuple):
    """One message of a log: an event or a command."""

    line: int
    is_event: bool
    xml: str


class Log:
    """A file of messages. A damaged line is skipped, counted in `unreadable` and named in a warning."""

    def __init__(self, path: str | Path, code_page: str = LEGACY_CODE_PAGE) -> None:
        self.path = Path(path)
        self._code_page = require_code_page(code_page)
        self._damage = RareWarnings()
        self._told_of_code_page = False
        self._command_observers: list[Callable[[str], None]] = []

    def observe_commands(self, observer: Callable[[str], None]) -> None:
        """The observer is called with the XML of each command in the log, as the events are read."""
        self._command_observers.append(observer)

    @property
    def unreadable(self) -> int:
        return self._damage.count

    def _skip(self, line: int, cause: str) -> None:
        self._damage.warn(f"{self.path}, line {line}: skipped: {cause}")

    def events(self) -> Iterator[Event]:
        for _, event in self.events_with_xml():
            yield event

    def events_with_xml(self) -> Iterator[tuple[str, Event]]:
        for line, is_event, xml in self.entries():
            if is_event:
                try:
                    for event in soap.decode_events(xml):
                        yield xml, event
                except soap.UnreadableMessage as error:
                    self._skip(line, str(error))
            else:
                for observer in self._command_observers:
                    observer(xml)

    def entries(self) -> Iterator[Entry]:
        self._damage = RareWarnings()
        lines = self._lines()
        opening = list(islice(lines, _LINES_TO_RECOGNISE))
        records = [record for _, text in opening if (record := _json_object(text))]
        is_ours = any(record.get("format") == FORMAT for record in records)
        is_json = is_ours or any("xml" in record or "raw_xml" in record for record in records)
        has_entries = False
        read = self._from_json if is_json else self._from_text
        for entry in read(chain(opening, lines)):
            has_entries = True
            yield entry
        if not has_entries and not is_ours:
            raise InputError(
                f"{self.path}: holds no OTD message. A log is a recording, or text with SOAP envelopes in it."
            )

    def _lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        number = 0
        try:
            with self._open() as file:
                while text := file.readline(MAX_LINE_CHARS):
                    number += 1
                    if len(text) == MAX_LINE_CHARS and not text.endswith("\n"):
                        self._skip(number, f"it is longer than the limit of {MAX_LINE_CHARS // 2**20} MiB")
                        while (rest := file.readline(MAX_LINE_CHARS)) and not rest.endswith("\n"):
                            pass
                    elif text.strip(" \t\n\x1a\ufeff"):
                        yield number, text if text.isascii() else self._decoded(number, text)
        except EOFError:
            log.warning(f"{self.path}: is cut short, so it is read up to line {number}.")
        except (gzip.BadGzipFile, zlib.error, UnicodeError) as error:
            self._skip(number + 1, f"the file is damaged from here on: {error}")
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}.") from None

    def _open(self) -> IO[str]:
        with self.path.open("rb") as probe:
            is_gzip = probe.read(2) == b"\x1f\x8b"
        raw: Any = gzip.open(self.path) if is_gzip else self.path.open("rb")  # noqa: SIM115
        encoding = marked_encoding(raw.peek(4)[:4]) or "utf-8"
        return io.TextIOWrapper(raw, encoding=encoding, errors="surrogateescape" if "8" in encoding else "replace")

    def _decoded(self, number: int, text: str) -> str:
        if not _UNDECODED.search(text):
            return text.lstrip("\ufeff")
        if not self._told_of_code_page:
            self._told_of_code_page = True
            log.warning(
                f"{self.path}, line {number}: not UTF-8, so read as {self._code_page}. If names look wrong, "
                "set --code-page."
            )
        return text.encode("utf-8", "surrogateescape").decode(self._code_page, "replace")

    def _from_json(self, lines: Iterator[tuple[int, str]]) -> Iterator[Entry]:
        for number, text in lines:
            record = _json_object(text)
            if record is None:
                self._skip(number, "it is not a JSON object" if text.endswith("\n") else "it is cut short")
            elif record.get("format") == FORMAT:
                if str(record.get("version")) not in map(str, range(1, FORMAT_VERSION + 1)):
                    raise InputError(
                        f"{self.path}, line {number}: format version {record.get('version')} needs a newer otbridge."
                    )
            elif record.get("stray") is True:  # from a run that the bridge's resume started after the user's Stop
                continue
            elif "unreadable" in record:
                self._skip(number, f"it could not be read when it came: {record['unreadable']}")
            elif not isinstance(xml := record.get("xml", record.get("raw_xml")), str):
                self._skip(number, "it has neither 'xml' nor 'raw_xml'")
            elif len(xml) > soap.MAX_MESSAGE_BYTES:
                self._skip(number, "the message is larger than the limit of 1 MiB")
            else:
                yield Entry(number, record.get("dir") != "out", xml)

    def _from_text(self, lines: Iterator[tuple[int, str]]) -> Iterator[Entry]:
        """The message elements within other text. An element that is not in the catalogue counts only in a SOAP
        body.
        """
        outgoing = in_body = False
        carried, carried_from = "", 0  # the start of an element that is not yet complete, and its line
        for number, text in lines:
            if title := _BLOCK_TITLE.match(text):
                outgoing = title[1].upper() == "REQ"
            first_line = carried_from if carried else number
            text, carried = carried + text, ""
            for start in _ELEMENT_START.finditer(text):
                name = start[1]
                if name in _SOAP_PARTS or not (in_body or name in EVENTS or name in COMMANDS):
                    in_body = name == "Body"
                    continue
                if element := _ELEMENT.match(text, start.start()):
                    xml = f"<{name}{text[start.end() : element.start(1)]}/>"
                    is_event = name in EVENTS or not (outgoing or name in COMMANDS)
                    yield Entry(first_line, is_event, xml)
                elif text.find("<", start.end()) < 0 and text.find(">", start.end()) < 0 and len(text) < 10_000:
                    carried, carried_from = text[start.start() :], first_line  # it may go on in the next line
                    break
                else:
                    self._skip(first_line, f"the {name} element is malformed")
                first_line, in_body = number, False
        if carried:
            self._skip(carried_from, "it is cut short")


def _json_object(text: str) -> dict[str, Any] | None:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict):
        return None
    return record if "xml" in record else {key.strip().lower(): value for key, value in record.items()}
