"""OpenTrack's timetable export, and its courses export."""

from pathlib import Path

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.parsing.xml_file import (
    Document,
    Element,
    children,
    descendants,
    grandchildren,
    number,
    problem,
    required,
    sorted_by,
    value,
)
from otbridge.support.clock import parse_time

_UNSET = ("HH:MM:SS", "XX:XX:XX")
_NO = ("no", "false", "0")
_USED = {"course", "courseid", "timetableentry", "stationid", "arrivaltime", "departuretime", "waittime", "trackid"}


def read_timetable(document: Document, draft: Draft) -> None:
    path = document.path
    for course in document.all("course"):
        course_id = draft.free_course_id(required(path, course, "courseid"))
        entries = [entry_of(path, entry) for entry in children(course, "timetableentry")]
        draft.add_timetable(f"line {course.sourceline}", course_id, entries)
    draft.note_shared_numbers()
    draft.report.leave_out_kinds("elements that otbridge does not use", document.unused_elements(_USED))


def entry_of(path: Path, entry: Element) -> Plain:
    stop = (value(entry, "stopinformation") or "").lower()
    departure = time_of(path, entry, "departuretime")
    may_leave_early = departure is not None and stop not in _NO and _ignores_departure_time(entry)
    return known(
        station=required(path, entry, "stationid"),
        arrival=time_of(path, entry, "arrivaltime"),
        departure=departure,
        use_departure_time=False if may_leave_early else None,
        dwell_s=_duration(path, entry, "waittime"),
        stop=stop in ("yes", "true", "1") if stop else None,
        tracks=[track] if (track := value(entry, "trackid")) else None,
    )


def _ignores_departure_time(entry: Element) -> bool:
    planned = (each for each in children(entry, "departuretime") if (value(each, "type") or "").lower() != "actual")
    return any((value(each, "usedeparturetime") or "").lower() in _NO for each in planned)


def has_actual_times(entry: Element) -> bool:
    """Whether the entry has elements for actual times, even unset ones. After a run, all in the modelled area do."""
    times = (time for name in ("arrivaltime", "departuretime") for time in children(entry, name))
    return any((value(time, "type") or "").lower() == "actual" for time in times)


def time_of(path: Path, entry: Element, name: str, kind: str = "planned") -> float | None:
    for time in children(entry, name):
        text = (time.text or "").strip()
        is_valid = (value(time, "valid") or "").lower() != "no" and text and text.upper() not in _UNSET
        if is_valid and (value(time, "type") or "planned").lower() == kind:
            try:
                return parse_time(text)
            except ValueError as error:
                raise problem(path, time, error) from None
    return None


def _duration(path: Path, entry: Element, name: str) -> float | None:
    return time_of(path, entry, name) if ":" in (value(entry, name) or "") else number(path, entry, name)


def read_courses(path: Path, root: Element, draft: Draft) -> None:
    for course in grandchildren(root, "courses", "course"):
        ranked = sorted_by(path, descendants(course, "itinerary"), "priority")
        names = [required(path, itinerary, "name") for itinerary in ranked]
        course_id = required(path, course, "courseid")
        if course_id in draft.courses:
            raise problem(path, course, f"two courses have the ID '{course_id}'")
        draft.add_course(course_id, rolling_stock=value(course, "train"), itineraries=names)
        draft.report.read["courses"] += 1
