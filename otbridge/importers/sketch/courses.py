"""The courses of a sketch: made fit to run, and written in the short form."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.sketch.journeys import Journey, JourneyCall
from otbridge.support.clock import format_time
from otbridge.support.errors import some

_LONGEST_LAYOVER_S = 3600


def keep_what_can_run(draft: Draft) -> None:
    account = draft.account
    account.leave_out("routes, since a sketch makes its own", count=len(draft.routes))
    draft.routes, draft.itineraries = {}, {}
    for key in ("closures", "slow_orders", "halts"):
        account.leave_out("incidents, since they name other tracks", count=len(draft.rest.pop(key, ())))
    for course_id, course in list(draft.courses.items()):
        course.pop("itineraries", None)
        entries = course["timetable"] = _each_station_once(course.get("timetable", []))
        if len(entries) < 2 or not any("arrival" in entry or "departure" in entry for entry in entries):
            account.leave_out("courses with no times, or with fewer than two stations", course_id)
            del draft.courses[course_id]
    served = {entry["station"] for course in draft.courses.values() for entry in course["timetable"]}
    for station in [each for each in draft.stations if each not in served]:
        account.leave_out("stations that no course serves", station)
        del draft.stations[station]
    rotations = draft.rest.get("rotations", [])
    draft.turnrounds += [pair for each in rotations for pair in pairwise(each.get("courses", ()))]
    draft.rest["rotations"] = [each for each in rotations if each.get("station") in served]
    turnrounds, draft.turnrounds = draft.turnrounds, []
    for arriving, leaving in (pair for pair in turnrounds if set(pair) <= draft.courses.keys()):
        last, first = draft.courses[arriving]["timetable"][-1], draft.courses[leaving]["timetable"][0]
        if 0 <= first.get("departure", -1) - last.get("arrival", last.get("departure", 0)) <= _LONGEST_LAYOVER_S:
            draft.turnrounds.append((arriving, leaving))
        else:
            account.leave_out("turnrounds that take over an hour, or no time at all", f"{arriving} to {leaving}")


def _each_station_once(entries: list[Plain]) -> list[Plain]:
    merged: list[Plain] = []
    for entry in entries:
        if merged and merged[-1]["station"] == entry["station"]:
            entry = entry | merged.pop() | known(departure=entry.get("departure"))
        merged.append(entry)
    return merged


def course_tables(journeys: list[Journey], draft: Draft) -> list[Plain]:
    """Courses that differ only in their start are repeats of the first."""
    tables: dict[object, Plain] = {}
    for journey in sorted(journeys, key=lambda each: each.path[0].departure):
        course, last = journey.course, journey.path[-1]
        start = round(journey.path[0].departure) if course.start is None else course.start
        listed = [halt for halt in journey.path if halt.entry or halt.turns]
        entries = [_entry(halt, is_end=halt is last or halt is listed[0]) for halt in listed]
        entries[0] |= {"departure": start} if course.start is None else {}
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


def _entry(halt: JourneyCall, *, is_end: bool) -> Plain:
    given = halt.entry
    if given is None:
        return {"station": halt.station, "stop": True}
    entry = known(station=halt.station, arrival=given.arrival, departure=given.departure)
    dwell_s = given.dwell_s if is_end or not given.stops else halt.least_dwell_s
    stops, would_stop = given.stops or halt.turns, "arrival" in entry or bool(dwell_s)
    return entry | known(
        dwell_s=dwell_s or None,
        stop=stops if stops != would_stop else None,
        use_departure_time=None if given.use_departure_time else False,
        tracks=[halt.track] if halt.track else None,
    )


def _note_guesses(journeys: list[Journey], draft: Draft) -> None:
    calls = [(halt, halt.entry) for journey in journeys for halt in journey.calls if halt.entry]
    if dwells := [halt.least_dwell_s for halt, entry in calls if entry.dwell_s is None and halt.least_dwell_s]:
        seconds = " or ".join(f"{each:g}" for each in sorted(set(dwells)))
        draft.assumed.append(f"{len(dwells)} stops with no stated least dwell take at least {seconds} s.")
    if untimed := [journey.course.id for journey in journeys if journey.course.start is None]:
        draft.assumed.append(f"The first departure of these courses is worked back from a later time: {some(untimed)}.")
    turns = (halt for journey in journeys for halt in journey.path if halt.turns)
    if stations := sorted({halt.station for halt in turns}):
        draft.assumed.append(f"Some trains stop and change ends on their way, at: {some(stations, 50)}.")
    if flying := sum(journey.course.timetable[0].stop is False for journey in journeys):
        draft.assumed.append(f"{flying} courses that do not stop at their first station start from a stand there.")
    count = sum(bool(entry.tracks) and halt.track is None for halt, entry in calls)
    draft.account.leave_out(
        "station tracks that a halt has no need of, or that clash with another train's", count=count
    )
