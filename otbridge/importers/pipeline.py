"""Makes one model of users' files.

Each file is recognised by its content and read into a draft of its own. The drafts are joined in the order of the
files. Then the joined draft is either completed with assumptions, or used as the timetable of a sketch.
"""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from otbridge.importers import completing
from otbridge.importers.detect import InputFile, recognise
from otbridge.importers.draft import Draft, Plain
from otbridge.importers.gtfs import read_gtfs
from otbridge.importers.opentrack.distributions import read_distributions
from otbridge.importers.opentrack.results.statistics import add_planned_times, is_statistics
from otbridge.importers.opentrack.timetable_xml import read_courses, read_timetable
from otbridge.importers.opentrack.trafit import read_infrastructure
from otbridge.importers.parsing.csv_table import sheets_of
from otbridge.importers.parsing.xml_file import Document
from otbridge.importers.railml import read_railml
from otbridge.importers.railml.register import Register, registers_of
from otbridge.importers.railml.routes import STATIONS_AT_ENDS
from otbridge.importers.report import FileReport
from otbridge.importers.sketch import TryOut, sketch
from otbridge.importers.speed_types import choose_speed_types
from otbridge.importers.spellings import Spellings
from otbridge.importers.tables.tables import NO_TABLE, read_table
from otbridge.model.files.toml import read_model
from otbridge.model.railway import Model
from otbridge.support.errors import InputError
from otbridge.support.files import LEGACY_CODE_PAGE, require_code_page
from otbridge.support.process import collector_paused


class Imported(NamedTuple):
    model: Model
    reports: list[FileReport]
    short_form: Plain | None = None
    """For a sketch: the tables to save, which have lines in place of routes."""


class _ImportOptions(NamedTuple):
    code_page: str
    date: datetime.date | None
    for_sketch: bool


def import_files(
    paths: Sequence[Path],
    name: str,
    *,
    line_speed_kmh: float | None = None,
    code_page: str = LEGACY_CODE_PAGE,
    date: datetime.date | None = None,
    as_sketch: bool = False,
    try_out: TryOut | None = None,
) -> Imported:
    """Where files disagree, the earlier file wins. `try_out` simulates a sketch, so that the sketch can be improved."""
    source = ", ".join(map(str, paths))
    with collector_paused():
        drafts = _read_all(paths, _ImportOptions(require_code_page(code_page), date, as_sketch))
        draft = _joined(drafts)
        reports = [each.report for each in (*drafts, draft)]
        _require_something(draft, reports, source)
        if as_sketch:
            short_form, model = sketch(draft, name, source, line_speed_kmh, try_out)
            return Imported(model, reports, short_form)
        completing.trim_calls_outside(draft)
        completing.drop_unknown_tracks(draft)
        completing.assume_speeds(draft, line_speed_kmh)
        choose_speed_types(draft)
        completing.assume_dynamics(draft)
        return Imported(draft.model(name, source), reports)


def _read_all(paths: Sequence[Path], options: _ImportOptions) -> list[Draft]:
    """One draft for each file. Tables are read last, since their names take the spelling of the exports."""
    sources = [recognise(path, options.code_page) for path in paths]
    drafts = [Draft(FileReport(str(path))) for path in paths]
    railml = {
        index: Document(source.path, source.root)
        for index, source in enumerate(sources)
        if source.kind == "railml" and source.root is not None
    }
    registers: dict[int, Register] = dict(zip(railml, registers_of(list(railml.values())), strict=True))
    for index, (source, draft) in enumerate(zip(sources, drafts, strict=True)):
        if index in railml:
            draft.report.kind = "railML"
            read_railml(railml[index], registers[index], draft, options.date, for_sketch=options.for_sketch)
        elif source.kind != "table":
            draft.report.kind = _read_export(source, draft, options)
    tables = [(source, draft) for source, draft in zip(sources, drafts, strict=True) if source.kind == "table"]
    if tables:
        spellings = Spellings(drafts)
        for source, draft in tables:
            draft.report.kind = _read_tables(source.path, draft, spellings, options)
        tables[-1][1].assumed += spellings.assumed()
    return drafts


def _read_export(source: InputFile, draft: Draft, options: _ImportOptions) -> str:
    """Read any file but railML and tables. Returns the file's kind, for the import report."""
    path, kind, root = source
    if kind == "gtfs":
        read_gtfs(path, draft, options.date, options.code_page)
        return "GTFS"
    if root is None:
        draft.add_model(read_model(path))
        draft.report.read.update(stations=len(draft.stations), routes=len(draft.routes), courses=len(draft.courses))
        return "model"
    if kind == "timetable":
        read_timetable(Document(path, root), draft)
        return "timetable"
    if kind == "opentrack":
        read_distributions(Document(path, root), draft)
        return "distributions"
    read_infrastructure(path, root, draft)
    read_courses(path, root, draft)
    return "trafIT infrastructure" if draft.routes else "trafIT courses"


def _read_tables(path: Path, draft: Draft, spellings: Spellings, options: _ImportOptions) -> str:
    kinds = []
    for sheet in sheets_of(path, options.code_page):
        own = Draft(draft.report)
        if is_statistics(sheet.text):
            add_planned_times(sheet, own)
            kinds.append("timetable statistics")
        elif kind := read_table(sheet, own, spellings, options.date):
            kinds.append(kind)
        else:
            draft.report.leave_out("sheets that are no table that otbridge knows", sheet.source)
        _join_noting_clashes(draft, own)
    if not kinds:
        raise InputError(f"{path}: {NO_TABLE}.")
    return ", ".join(dict.fromkeys(kinds))


def _joined(drafts: list[Draft]) -> Draft:
    """Join the drafts. Routes that have OpenTrack's own IDs replace the routes derived from railML."""
    derived = [each for each in drafts if each.report.kind == "railML" and each.routes]
    given = [each for each in drafts if each.routes and each.report.kind != "railML"]
    has_wire_ids = any(not route.get("provisional_id") for each in given for route in each.routes.values())
    whole, replaced = Draft(), []
    for draft in drafts:
        if has_wire_ids and any(draft is each for each in derived):
            replaced.append(Draft(draft.report, routes=draft.routes, signal_names=draft.signal_names))
            draft.routes, draft.signal_names = {}, {}
            draft.assumed = [text for text in draft.assumed if not text.startswith(STATIONS_AT_ENDS)]
        _join_noting_clashes(whole, draft)
    for tracks in replaced:
        completing.copy_profiles(tracks, whole)
    if derived:
        completing.choose_signalling(whole, drafts)
    if derived and not has_wire_ids:
        whole.assumed.append(
            "railML lists no routes, so they run from each main signal to the next. Their IDs are ours, and may not be "
            "those on the wire. To match them, record a run and give this model to `otbridge learn` as --model."
        )
    return whole


def _join_noting_clashes(whole: Draft, later: Draft) -> None:
    for course_id in later.courses.keys() & whole.courses.keys():
        mine, theirs = whole.courses[course_id].get("timetable"), later.courses[course_id].get("timetable")
        if mine and theirs and _departures(mine) != _departures(theirs):
            later.report.leave_out("timetables that differ from an earlier one of the same course", course_id)
    for route_id in later.routes.keys() & whole.routes.keys():
        mine, theirs = whole.routes[route_id].get("sections"), later.routes[route_id].get("sections")
        if mine and theirs and later.report.kind == "railML":
            raise InputError(f"{later.report.source}: an earlier file has a route with the ID '{route_id}' too.")
    whole.join(later)


def _departures(timetable: list[Plain]) -> list[tuple[str, float | None]]:
    return [(entry["station"], entry.get("departure")) for entry in timetable]


def _require_something(draft: Draft, reports: list[FileReport], source: str) -> None:
    lost = [f"{omission.count} {what}" for report in reports for what, omission in report.left_out.items()]
    lost_trains = [text for text in lost if "do not run on" in text]
    if not draft or (lost_trains and not draft.courses):
        left_out = f" Left out: {'; '.join((lost_trains or lost)[:3])}." if lost else ""
        period = "".join(f" {text}" for text in draft.assumed if "outside the timetable's period" in text)
        raise InputError(
            f"{source}: yields no {'train' if draft else 'station, route, train or stock'}.{left_out}{period}"
        )
