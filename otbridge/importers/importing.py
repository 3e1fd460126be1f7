"""Recognises users' files by their content, and makes one model of them."""

import re
from collections.abc import Sequence
from pathlib import Path

from otbridge.importers.csv_table import MAX_TABLE_BYTES
from otbridge.importers.draft import Draft
from otbridge.importers.railml import read_railml
from otbridge.importers.tables import read_table
from otbridge.importers.timetable_xml import read_courses, read_timetable
from otbridge.importers.trafit import read_infrastructure
from otbridge.importers.xml_file import children, parse_xml, plain
from otbridge.model.railway import Model
from otbridge.model.toml import read_model
from otbridge.support.collector import collector_paused
from otbridge.support.errors import InputError
from otbridge.support.files import LEGACY_CODE_PAGE, decode_text, marked_encoding, read_bytes, require_code_page

MAX_FILE_BYTES = 256 * 2**20
_EXPORTS = {
    ".opentrack": "Infrastructure Data, in the trafIT format",
    ".courses": "Timetable Data, for the courses in the trafIT format",
    ".depot": "Rolling Stock Data, as railML 2.2",
    ".timetable": "Timetable Data, as OpenTrack XML or railML 2.2",
}
_TOML = re.compile(r"^(format\s*=\s*\d|\[\[?(courses|lines|routes|simulation|stations)\b)", re.MULTILINE)


def import_files(
    paths: Sequence[Path], name: str, *, line_speed_kmh: float | None = None, code_page: str = LEGACY_CODE_PAGE
) -> tuple[Model, list[str]]:
    """The model, and each file's kind. Where files disagree, the earlier one stands."""
    draft = Draft()
    with collector_paused():
        kinds = [_read(path, draft, require_code_page(code_page)) for path in paths]
        _assume_speeds(draft, line_speed_kmh)
        _assume_dynamics(draft)
        return draft.model(name, ", ".join(map(str, paths))), kinds


def _read(path: Path, draft: Draft, code_page: str) -> str:
    data = read_bytes(path, MAX_FILE_BYTES)
    start = data[:4096].decode(marked_encoding(data) or "latin-1", "ignore").lstrip("\ufeff \t\r\n")
    if start.startswith("<"):
        return _read_xml(path, data, draft, code_page)
    if not start:
        raise InputError(f"{path}: is empty.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive. Save the sheet as CSV, or unpack it.")
    if path.suffix.lower() in _EXPORTS or re.search("[\0-\x08]", start):
        export = _EXPORTS.get(path.suffix.lower(), "... Data")
        raise InputError(f"{path}: is not a text export. In OpenTrack, use Functions > Exchange {export}.")
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_TABLE_BYTES // 2**20} MiB for a table.")
    if _TOML.search(start):
        draft.add_model(read_model(path))
        return "model"
    return read_table(path, decode_text(data, path, code_page), draft)


def _read_xml(path: Path, data: bytes, draft: Draft, code_page: str) -> str:
    root = parse_xml(data, path, code_page)
    kind = plain(root.tag)
    if kind == "timetable":
        read_timetable(path, root, draft)
        return "timetable"
    if kind == "railml":
        read_railml(path, root, draft)
        return "railML"
    if kind != "trafit":
        raise InputError(f"{path}: its root element is <{kind}>; otbridge reads <timetable>, <trafIT> and <railml>.")
    read_infrastructure(path, root, draft)
    read_courses(path, root, draft)
    return "trafIT infrastructure" if any(len(group) for group in children(root, "routes")) else "trafIT courses"


def _assume_speeds(draft: Draft, line_speed_kmh: float | None) -> None:
    unlimited = [route for route in draft.routes.values() if not route.get("speeds")]
    for route in unlimited if line_speed_kmh else ():
        route["speeds"] = [(0, line_speed_kmh)]
    if unlimited:
        limit = (
            f"are limited to {line_speed_kmh:g} km/h"
            if line_speed_kmh
            else "have no speed limit (set one with --line-speed)"
        )
        draft.assumed.append(f"{len(unlimited)} routes {limit}.")
    if level := sum(not route.get("gradients") for route in draft.routes.values()):
        draft.assumed.append(f"{level} routes are level.")


def _assume_dynamics(draft: Draft) -> None:
    """Only where there is track to run on, and a top speed to start from."""
    for course_id, course in draft.courses.items() if draft.routes else ():
        stock = draft.rolling_stock.get(course.get("rolling_stock", ""), {})
        top_kmh = stock.get("max_speed_kmh") or course.get("max_speed_kmh")
        if top_kmh is None or "timetable" not in course:
            continue
        name = course.setdefault("rolling_stock", course_id)
        stock = draft.rolling_stock.setdefault(name, stock)
        if "max_speed_kmh" not in stock:
            sharing = [each for each in draft.courses.values() if each.get("rolling_stock") == name]
            stock["max_speed_kmh"] = max(each.get("max_speed_kmh", 0) for each in sharing)
        length_m = stock.get("length_m", 150)
        mass_t = stock.get("mass_t", round(2 * length_m))
        usual = {"length_m": length_m, "mass_t": mass_t}
        if not stock.get("tractive_effort_kmh_n"):
            usual |= {"max_effort_kn": round(min(0.7 * mass_t, 300)), "power_kw": round(min(10 * mass_t, 6000))}
        if missing := {key: value for key, value in usual.items() if key not in stock}:
            stock |= missing
            draft.assumed.append(f"{name}: {', '.join(f'{key} = {value:g}' for key, value in missing.items())}.")
        if "resistance_n" not in stock:
            draft.assumed.append(
                "Trains brake at 0.5 m/s² and have a passenger train's resistance, unless the model says otherwise."
            )
