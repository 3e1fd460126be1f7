"""Recognises a user's file by its content. If the file cannot be read, the error says what to do."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

from otbridge.importers.parsing.archive import is_zip, open_zip
from otbridge.importers.parsing.workbook import is_workbook, is_xls
from otbridge.importers.parsing.xml_file import Element, local_name, parse_xml, value
from otbridge.support.errors import InputError
from otbridge.support.files import marked_encoding, read_bytes

MAX_XML_BYTES = 256 * 2**20
Kind = Literal["railml", "trafit", "timetable", "opentrack", "gtfs", "model", "table"]

_XML_KINDS: dict[str, Kind] = {
    "railml": "railml",
    "infrastructure": "railml",
    "rollingstock": "railml",
    "trafit": "trafit",
    "timetable": "timetable",
    "opentrack": "opentrack",
    "distributions": "opentrack",
}
_EXPORTS = {
    ".opentrack": "Infrastructure Data, in the trafIT format",
    ".courses": "Timetable Data, for the courses in the trafIT format",
    ".depot": "Rolling Stock Data, as railML 2.2",
    ".timetable": "Timetable Data, as OpenTrack XML or railML 2.2",
}
_OSM = (
    "is OpenStreetMap data, which otbridge does not read. Convert it to railML 2, "
    "or make a railway from its timetable with `otbridge import --sketch`"
)
_TOML = re.compile(r"^(format\s*=\s*\d|\[\[?(courses|lines|routes|simulation|stations)\b)", re.MULTILINE)
_GTFS_HEADER = re.compile(r"[^\n]*\b(trip_id|stop_lat|route_type)\b")


class InputFile(NamedTuple):
    """A recognised file. `root` is set if the file is XML."""

    path: Path
    kind: Kind
    root: Element | None = None


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def as_text(start: bytes) -> str:
    """The start of a file, decoded well enough to recognise the file."""
    return start.decode(marked_encoding(start) or "latin-1", "ignore").lstrip("\ufeff \t\r\n")


def recognise(path: Path, code_page: str) -> InputFile:
    if path.is_dir():
        return InputFile(path, "gtfs")
    data = first_bytes(path)
    start = as_text(data)
    if is_zip(data):
        with open_zip(path) as archive:
            return InputFile(path, "table" if is_workbook(archive.namelist()) else "gtfs")
    if start.startswith("<"):
        if re.search(r"<osm[\s>]", start):
            raise InputError(f"{path}: {_OSM}.")
        return _recognise_xml(path, parse_xml(read_bytes(path, MAX_XML_BYTES), path, code_page))
    if path.stat().st_size > MAX_XML_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_XML_BYTES // 2**20} MiB.")
    if not start:
        raise InputError(f"{path}: is empty.")
    _refuse_binary(path, data)
    if _GTFS_HEADER.match(start):
        raise InputError(f"{path}: is one file of a GTFS feed. Give the feed's folder or zip file.")
    if start.startswith("{") and re.search("osm3s|openstreetmap", start, re.IGNORECASE):
        raise InputError(f"{path}: {_OSM}.")
    if re.match(r'\{\s*"(format|raw_xml|received_at)"', start):
        raise InputError(f"{path}: is a recording. `otbridge learn` makes a model of it.")
    if re.search(r"^\W*x-Legend|^//[^:\n]* of Course\s*:", start, re.MULTILINE | re.IGNORECASE):
        raise InputError(f"{path}: is one of OpenTrack's plot files. `otbridge replay` and `calibrate` read those.")
    return InputFile(path, "model" if _TOML.search(start) else "table")


def _refuse_binary(path: Path, data: bytes) -> None:
    if b"OSMHeader" in data[:32]:
        raise InputError(f"{path}: {_OSM}.")
    if data.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: is packed with gzip. Unpack it first.")
    if path.suffix.lower() in _EXPORTS or b"streamtyped" in data[:32] or b"typedstream" in data[:32]:
        export = _EXPORTS.get(path.suffix.lower(), "... Data")
        raise InputError(
            f"{path}: is one of OpenTrack's own binary files, which only OpenTrack reads. "
            f"There, use Functions > Exchange {export}."
        )
    if re.search("[\0-\x08]", as_text(data)) and not is_xls(data):
        raise InputError(
            f"{path}: is a binary file, not a text export. In OpenTrack, use Functions > Exchange ... Data."
        )


def _recognise_xml(path: Path, root: Element) -> InputFile:
    name = local_name(root.tag)
    if name not in _XML_KINDS:
        raise InputError(
            f"{path}: its root element is <{name[:40]}>; otbridge reads <timetable>, <trafIT>, <railml>, <opentrack>."
        )
    namespace = re.search(r"/schemas/(3[\d.]*)", root.tag)
    version = namespace[1] if namespace else (value(root, "version") or "2")
    if name == "railml" and not version.startswith("2"):
        raise InputError(f"{path}: is railML {version[:10]}, which otbridge does not read. Export railML 2.2 instead.")
    is_railml_part = name == "timetable" and any(local_name(child.tag) == "trainparts" for child in root)
    return InputFile(path, "railml" if is_railml_part else _XML_KINDS[name], root)
