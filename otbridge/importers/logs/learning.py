"""Builds what it can of a model from the events of one or more runs."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from otbridge.engine.state.train import category_in_name
from otbridge.importers.draft import Draft, Plain, known, route_length_m
from otbridge.importers.logs.wire_ids import take_wire_ids
from otbridge.otd import events
from otbridge.otd.message import Event, Group
from otbridge.support.errors import some

_AT_THE_SIGNAL_S = 1.5  # a station passed this soon after a signal is timed at that signal
_LONGEST_GAP_S = 30.0
_EARLY_S = 2.0


class _StationTiming(NamedTuple):
    """Where a train was when it was timed at a station."""

    route: str
    offset_m: float | None
    stood: bool
    route_before: str | None
    """Set if the train had only just left that route."""
    journey: "_ObservedJourney"
    moved_s: float
    """For how long the train had been moving in the route."""
    leg: int


class _PlaceInRoute(NamedTuple):
    """Of a station in its route."""

    offset_m: float | None
    share: float
    """Of the time for which trains move in the route."""


@dataclass
class _ObservedJourney:
    routes: list[str] = field(default_factory=list)
    entered_at: float = -1e9
    report: events.TrainPositionReport | None = None
    calls: list[Plain] = field(default_factory=list)
    arrived_at: float | None = None
    was_created: bool = False
    entry_speed_kmh: float | None = None
    stood_s: float = 0.0
    """At stops in its present route."""
    moving_s: dict[int, float] = field(default_factory=dict)
    """In each of its routes, up to the last that was seen of it there."""

    def note_moving(self, time: float) -> float:
        if self.arrived_at is None and self.entered_at >= 0:
            self.moving_s[len(self.routes)] = time - self.entered_at - self.stood_s
        return self.moving_s.get(len(self.routes), 0.0)

    def offset_at(self, time: float) -> float | None:
        last = self.report
        if last is None or time - last.time > _LONGEST_GAP_S or not self.routes:
            return None
        if last.route_id == self.routes[-1]:
            return last.route_offset + last.speed / 3.6 * (time - last.time)
        return last.speed / 3.6 * (time - self.entered_at)


class Learner:
    def __init__(self) -> None:
        self._journeys: dict[str, _ObservedJourney] = {}
        self._fullest: dict[str, _ObservedJourney] = {}
        self._onward: dict[str, Counter[str]] = {}
        self._lengths: dict[str, list[float]] = defaultdict(list)
        self._furthest: dict[str, float] = defaultdict(float)
        self._sightings: dict[str, list[_StationTiming]] = defaultdict(list)
        self._origins: dict[str, str] = {}
        self._top_speeds: dict[str, float] = defaultdict(float)
        self._early_departures: set[tuple[str, str, int]] = set()
        self._dwells: dict[tuple[str, str, int], float] = {}

    def watch(self, seen: Iterable[Event]) -> int:
        """Returns how many there were."""
        count = 0
        for event in seen:
            count += 1
            if isinstance(event, events.SimStarted):
                self._journeys = {}
            elif event.group in (Group.TRAIN, Group.TIMETABLE, Group.POSITION) or isinstance(event, events.RouteEntry):
                self._follow(event)
        return count

    def _follow(self, event: Any) -> None:
        journey = self._journeys.setdefault(event.train_id, _ObservedJourney())
        if isinstance(event, events.TrainCreated):
            journey.was_created = True
        elif isinstance(event, events.RouteEntry):
            self._enter(journey, event.route_id, event.time)
        elif isinstance(event, events.TrainPositionReport):
            self._report(journey, event)
        elif event.group is Group.TIMETABLE:
            self._call(journey, event)
        if len(journey.calls) > len(self._fullest.setdefault(event.train_id, journey).calls):
            self._fullest[event.train_id] = journey

    def _enter(self, journey: _ObservedJourney, route: str, time: float) -> None:
        if route not in journey.routes[-3:]:
            self._onward.setdefault(route, Counter())
            if journey.routes:
                self._onward[journey.routes[-1]][route] += 1
            if time >= 0:
                journey.note_moving(time)
            journey.routes.append(route)
            journey.entered_at, journey.stood_s = time, 0.0

    def _report(self, journey: _ObservedJourney, report: events.TrainPositionReport) -> None:
        last = journey.report
        if last is not None and report.time <= last.time:
            return
        self._enter(journey, report.route_id, -1e9)
        if last is None:
            journey.entry_speed_kmh = report.speed
        elif (last.route_id, report.route_id) in pairwise(
            journey.routes[-4:]
        ) and report.time - last.time <= _LONGEST_GAP_S:
            covered_m = (last.speed + report.speed) / 7.2 * (report.time - last.time)
            self._lengths[last.route_id].append(last.route_offset + covered_m - report.route_offset)
        if report.speed == 0 and journey.arrived_at is not None:
            self._sightings[journey.calls[-1]["station"]].append(
                _StationTiming(report.route_id, report.route_offset, True, None, journey, 0.0, 0)
            )
        self._furthest[report.route_id] = max(self._furthest[report.route_id], report.route_offset)
        self._top_speeds[report.train_id] = max(self._top_speeds[report.train_id], report.speed)
        journey.report = report

    def _call(self, journey: _ObservedJourney, event: Any) -> None:
        station, planned, is_new = event.station_id, max(round(event.time - event.delay, 1), 0), False
        if not journey.calls or journey.calls[-1]["station"] != station:
            number = 1 + sum(call["station"] == station for call in journey.calls)
            journey.calls.append({"station": station, "number": number, "stop": isinstance(event, events.TrainArrival)})
            is_new = True
        call, is_origin = journey.calls[-1], journey.was_created and len(journey.calls) == 1
        moved_s = journey.note_moving(event.time)
        if isinstance(event, events.TrainArrival):
            call["arrival"], journey.arrived_at = planned, event.time
        elif is_new or isinstance(event, events.TrainDeparture):
            call["departure"] = planned
            call["flying"] = isinstance(event, events.TrainPass)
            if journey.arrived_at is not None:
                if event.delay <= -_EARLY_S:
                    self._early_departures.add((event.train_id, station, call["number"]))
                key, stood_s = (event.train_id, station, call["number"]), event.time - journey.arrived_at
                journey.stood_s += stood_s
                self._dwells[key] = min(
                    self._dwells.get(key, stood_s), stood_s, max(planned - call.get("arrival", planned), 0)
                )
            journey.arrived_at = None
        if event.route_id is not None:
            self._enter(journey, event.route_id, -1e9)
        if is_origin and journey.routes:
            self._origins[journey.routes[0]] = station
        elif is_new and journey.routes:
            just_left = (
                journey.routes[-2]
                if event.time - journey.entered_at <= _AT_THE_SIGNAL_S and len(journey.routes) > 1
                else None
            )
            place = (journey.routes[-1], journey.offset_at(event.time))
            self._sightings[station].append(
                _StationTiming(*place, False, just_left, journey, moved_s, len(journey.routes))
            )

    def _timing_points(self) -> dict[str, dict[str, _PlaceInRoute]]:
        """By route and station. A standing train shows the place best."""
        points: dict[str, dict[str, _PlaceInRoute]] = defaultdict(dict)
        for station, sightings in self._sightings.items():
            stops = {each.route for each in sightings if each.stood or each.route_before is None}
            offsets: dict[str, list[_StationTiming]] = defaultdict(list)
            for each in sightings:
                is_here = each.route in stops or each.route_before is None
                offsets[each.route if is_here else each.route_before or ""].append(
                    each if is_here else each._replace(offset_m=None, leg=0)
                )
            for route, seen in offsets.items():
                best = [each.offset_m for each in [s for s in seen if s.stood] or seen if each.offset_m is not None]
                shares = [
                    each.moved_s / total if (total := each.journey.moving_s.get(each.leg)) else 1 for each in seen
                ]
                points[route][station] = _PlaceInRoute(round(median(best), 1) if best else None, min(median(shares), 1))
        return points

    def lacks(self) -> list[str]:
        """What the logs could not show, each with the way to get it."""
        found = []
        if not any(self._top_speeds.values()):
            found.append(
                "The log has no position reports, so route lengths, the places of stations and top speeds are not "
                "known. Record again with `otbridge run --positions --record FILE`, and with 'Train Position Report "
                "Messages' ticked in OpenTrack."
            )
        if not self._onward:
            found.append("The log has no routes. Tick 'Route Messages' in OpenTrack, and record again.")
        if not any(journey.calls for journey in self._fullest.values()):
            found.append("The log has no stations or times. Tick 'Timetable Messages' in OpenTrack, and record again.")
        if not all(journey.was_created for journey in self._fullest.values()):
            found.append(
                "Some trains were met in mid-run, so their timetables lack their first stations. Start the bridge "
                "before the run, with 'Train Messages' ticked in OpenTrack."
            )
        return found

    def _add_routes(self, draft: Draft) -> None:
        points, routes = self._timing_points(), {}
        for route, onward in self._onward.items():
            measured = [place.offset_m for place in points.get(route, {}).values() if place.offset_m and not onward]
            routes[route] = known(
                length_m=round(max([median(self._lengths[route] or [0]), self._furthest[route], *measured]), 1) or None,
                next=[after for after, _ in onward.most_common()],
                stations=[{"station": station} for station in points.get(route, ())],
                from_station=self._origins.get(route),
            )
        take_wire_ids(draft, routes, measured={route for route, lengths in self._lengths.items() if lengths})
        guessed = []
        for route, values in routes.items():
            given = draft.routes.get(route, {})
            length_m = route_length_m(given) or values.get("length_m", 0)
            if "sections" in given:  # the infrastructure knows better where its stations are
                near = {
                    p["station"]
                    for each in (route, *given.get("next", ()))
                    for p in draft.routes[each].get("stations", ())
                }
                values["stations"] = [
                    p for p in values.get("stations", ()) if p["station"] not in near | {given.get("from_station")}
                ]
            for point in values.get("stations", ()):
                offset_m, share = points[route][point["station"]]
                point["offset_m"] = (
                    round(share * length_m, 1) if offset_m is None else min(offset_m, length_m or offset_m)
                )
                is_given = any(each["station"] == point["station"] for each in given.get("stations", ()))
                if offset_m is None and not is_given and not self._lengths[route]:
                    guessed.append(f"{point['station']} at {point['offset_m']:g} m in {route}")
            values.get("stations", []).sort(key=lambda point: point["offset_m"])
            draft.add_route(route, values)
        if guessed:
            draft.assumed.append(
                f"No position report shows where these stations are, so running times place them: {some(guessed, 20)}."
            )

    def add_to(self, draft: Draft) -> None:
        self._add_routes(draft)
        for train, journey in self._fullest.items():
            is_flying = journey.was_created and journey.calls and journey.calls[0].get("flying")
            entries = [
                known(
                    **{key: call.get(key) for key in ("station", "arrival", "departure", "stop")},
                    dwell_s=self._dwells.get((train, call["station"], call["number"])),
                    use_departure_time=False
                    if (train, call["station"], call["number"]) in self._early_departures
                    else None,
                )
                for call in journey.calls
            ]
            has_top_speed = "max_speed_kmh" in draft.rolling_stock.get(
                draft.courses.get(train, {}).get("rolling_stock", ""), {}
            )
            draft.add_timetable(
                "The log",
                train,
                entries,
                category=category_in_name(train),
                max_speed_kmh=None if has_top_speed else round(self._top_speeds[train]) or None,
                entry_speed_kmh=(journey.entry_speed_kmh or 1.0) if is_flying else None,
            )
        draft.assumed.append(
            "Learned from a log: only the routes that were used, top speeds and shortest dwells as seen, "
            "no shared sections."
        )
