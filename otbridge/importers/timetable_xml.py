"""OpenTrack's timetable export, and its courses export."""

from pathlib import Path

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.xml_file import Element, children, descendants, number, problem, required, value
from otbridge.support.clock import parse_time

_UNSET = "HH:MM:SS"


def read_timetable(path: Path, root: Element, draft: Draft) -> None:
    seen = set()
    for course in descendants(root, "course"):
        course_id = required(path, course, "courseid")
        if course_id in seen:
            draft.warnings.warn(f"{path}, line {course.sourceline}: course {course_id} comes twice; the first is kept.")
        seen.add(course_id)
        entries = [_entry(path, entry) for entry in children(course, "timetableentry")]
        draft.add_timetable(f"{path}, line {course.sourceline}", course_id, entries)


def _entry(path: Path, entry: Element) -> Plain:
    stop = (value(entry, "stopinformation") or "").lower()
    return known(
        station=required(path, entry, "stationid"),
        arrival=_planned(path, entry, "arrivaltime"),
        departure=_planned(path, entry, "departuretime"),
        dwell_s=_duration(path, entry, "waittime"),
        stop=stop in ("yes", "true", "1") if stop else None,
    )


def _planned(path: Path, entry: Element, name: str) -> float | None:
    for time in children(entry, name):
        text = (time.text or "").strip()
        is_planned = (value(time, "type") or "planned").lower() == "planned" and (
            value(time, "valid") or ""
        ).lower() != "no"
        if is_planned and text and text.upper() != _UNSET:
            try:
                return parse_time(text)
            except ValueError as error:
                raise problem(path, time, error) from None
    return None


def _duration(path: Path, entry: Element, name: str) -> float | None:
    return _planned(path, entry, name) if ":" in (value(entry, name) or "") else number(path, entry, name)


def read_courses(path: Path, root: Element, draft: Draft) -> None:
    for course in (each for group in children(root, "courses") for each in children(group, "course")):
        ranked = sorted(
            descendants(course, "itinerary"), key=lambda itinerary: number(path, itinerary, "priority") or 0
        )
        names = [required(path, itinerary, "name") for itinerary in ranked]
        draft.add_course(required(path, course, "courseid"), rolling_stock=value(course, "train"), itineraries=names)
