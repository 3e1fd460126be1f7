"""The courses of a sketch. Those that cannot run are removed, and the others are written in the short form."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.sketch.journeys import Journey, JourneyCall
from otbridge.support.clock import format_time
from otbridge.support.errors import some

_LONGEST_TURNROUND_S = 3600


def keep_what_can_run(draft: Draft) -> None:
    """Remove from the draft all infrastructure, and whatever a sketch cannot run."""
    report = draft.report
    report.leave_out("routes, since a sketch makes its own", count=len(draft.routes))
    draft.routes, draft.itineraries = {}, {}
    for key in ("closures", "slow_orders", "halts"):
        report.leave_out("incidents, since they name other tracks", count=len(draft.rest.pop(key, ())))
    for course_id, course in list(draft.courses.items()):
        course.pop("itineraries", None)
        entries = course["timetable"] = _merge_repeated_calls(course.get("timetable", []))
        if len(entries) < 2 or not any("arrival" in entry or "departure" in entry for entry in entries):
            report.leave_out("courses with no times, or with fewer than two stations", course_id)
            del draft.courses[course_id]
    served = {entry["station"] for course in draft.courses.values() for entry in course["timetable"]}
    for station in [each for each in draft.stations if each not in served]:
        report.leave_out("stations that no course serves", station)
        del draft.stations[station]
    rotations = draft.rest.get("rotations", [])
    draft.turnrounds += [pair for each in rotations for pair in pairwise(each.get("courses", ()))]
    draft.rest["rotations"] = [each for each in rotations if each.get("station") in served]
    turnrounds, draft.turnrounds = draft.turnrounds, []
    for arriving, leaving in (pair for pair in turnrounds if set(pair) <= draft.courses.keys()):
        last, first = draft.courses[arriving]["timetable"][-1], draft.courses[leaving]["timetable"][0]
        turnround_s = first.get("departure", -1) - last.get("arrival", last.get("departure", 0))
        if 0 <= turnround_s <= _LONGEST_TURNROUND_S:
            draft.turnrounds.append((arriving, leaving))
        else:
            report.leave_out("turnrounds that take over an hour, or no time at all", f"{arriving} to {leaving}")


def _merge_repeated_calls(entries: list[Plain]) -> list[Plain]:
    merged: list[Plain] = []
    for entry in entries:
        if merged and merged[-1]["station"] == entry["station"]:
            entry = entry | merged.pop() | known(departure=entry.get("departure"))
        merged.append(entry)
    return merged


def course_tables(journeys: list[Journey], draft: Draft) -> list[Plain]:
    """The courses as tables. Courses that differ only in their start are written as repeats of the first."""
    tables: dict[object, Plain] = {}
    for journey in sorted(journeys, key=lambda each: each.path[0].departure):
        course, last = journey.course, journey.path[-1]
        start = round(journey.path[0].departure) if course.start is None else course.start
        listed = [call for call in journey.path if call.is_listed]
        entries = [_entry(call, is_end=call is last or call is listed[0]) for call in listed]
        if course.start is None:
            entries[0]["departure"] = start
        keys = course.model_dump(exclude={"id", "timetable"}, exclude_defaults=True)
        pattern = (str(keys), str([_with_times(entry, partial(_since, start)) for entry in entries]))
        if pattern in tables and start == round(start):
            tables[pattern].setdefault("repeats", {})[course.id] = format_time(start)
        else:
            timetable = [_with_times(entry, _written) for entry in entries]
            tables[course.id if pattern in tables else pattern] = {"id": course.id, **keys, "timetable": timetable}
    _note_guesses(journeys, draft)
    return list(tables.values())


def _since(start: float, time: float) -> float:
    return float(time - start)


def _written(time: float) -> str | float:
    return format_time(time) if time == round(time) else time


def _with_times(entry: Plain, change: Callable[[float], object]) -> Plain:
    return entry | {key: change(entry[key]) for key in ("arrival", "departure") if key in entry}


def _entry(call: JourneyCall, *, is_end: bool) -> Plain:
    given = call.entry
    if given is None:
        return {"station": call.station, "stop": True}
    entry = known(station=call.station, arrival=given.arrival, departure=given.departure)
    dwell_s = given.dwell_s if is_end or not given.stops else call.least_dwell_s
    stops = given.stops or call.reverses
    stops_by_default = "arrival" in entry or bool(dwell_s)
    return entry | known(
        dwell_s=dwell_s or None,
        stop=stops if stops != stops_by_default else None,
        use_departure_time=None if given.use_departure_time else False,
        tracks=[call.track] if call.track else None,
    )


def _note_guesses(journeys: list[Journey], draft: Draft) -> None:
    listed = [(call, call.entry) for journey in journeys for call in journey.calls if call.entry]
    if dwells := [call.least_dwell_s for call, entry in listed if entry.dwell_s is None and call.least_dwell_s]:
        seconds = " or ".join(f"{each:g}" for each in sorted(set(dwells)))
        draft.assumed.append(f"{len(dwells)} stops with no stated least dwell take at least {seconds} s.")
    if untimed := [journey.course.id for journey in journeys if journey.course.start is None]:
        draft.assumed.append(f"The first departure of these courses is worked back from a later time: {some(untimed)}.")
    reversals = (call for journey in journeys for call in journey.path if call.reverses)
    if stations := sorted({call.station for call in reversals}):
        draft.assumed.append(f"Some trains stop and change ends on their way, at: {some(stations, 50)}.")
    if flying := sum(journey.course.timetable[0].stop is False for journey in journeys):
        draft.assumed.append(f"{flying} courses that do not stop at their first station start from a stand there.")
    count = sum(bool(entry.tracks) and call.track is None for call, entry in listed)
    draft.report.leave_out("station tracks that a halt has no need of, or that clash with another train's", count=count)
