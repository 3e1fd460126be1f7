"""Builds as much of a model as the events of one or more runs show.

The order in which trains enter routes gives the routes' successors. Two position reports on both sides of a signal give
a route's length. An event's time minus its delay gives the planned time. A station is placed in its route by position
reports, or else by the share of the running time that has passed when trains are timed there.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from otbridge.engine.state.train import category_in_name
from otbridge.importers.draft import Draft, Plain, known, route_length_m
from otbridge.importers.logs.wire_ids import adopt_wire_ids
from otbridge.otd import events
from otbridge.otd.message import Event, Group
from otbridge.support.errors import some

_AT_THE_SIGNAL_S = 1.5  # a station passed this soon after a signal is timed at that signal
_LONGEST_GAP_S = 30.0  # an older position report says too little of where a train is
_EARLY_S = 2.0  # a train that leaves this early does not wait for its departure time
_UNKNOWN_TIME = -1e9


class _StationTiming(NamedTuple):
    """Where a train was when it was timed at a station."""

    route: str
    offset_m: float | None
    stood: bool
    route_before: str | None
    """The previous route, if the train had only just left it."""
    journey: "_ObservedJourney"
    moved_s: float
    """For how long the train had been moving in the route."""
    route_number: int
    """The route's place in the journey, from 1. It is 0 where the running time does not apply."""

    @property
    def share(self) -> float:
        total_s = self.journey.moving_s.get(self.route_number)
        return self.moved_s / total_s if total_s else 1


class _PlaceInRoute(NamedTuple):
    """Where a station is in a route."""

    offset_m: float | None
    share: float
    """The part of the running time in the route that lies before the station."""


@dataclass
class _ObservedJourney:
    routes: list[str] = field(default_factory=list)
    entered_at: float = _UNKNOWN_TIME
    report: events.TrainPositionReport | None = None
    calls: list[Plain] = field(default_factory=list)
    arrived_at: float | None = None
    was_created: bool = False
    entry_speed_kmh: float | None = None
    stood_s: float = 0.0
    """The time at stops in the present route."""
    moving_s: dict[int, float] = field(default_factory=dict)
    """By route number: for how long the train had moved in the route when it was last seen there."""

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
    """Give it events with `watch`. Then `add_to` writes what it has learned into a draft."""

    def __init__(self) -> None:
        self._journeys: dict[str, _ObservedJourney] = {}
        self._longest_journeys: dict[str, _ObservedJourney] = {}
        self._successors: dict[str, Counter[str]] = {}
        self._lengths: dict[str, list[float]] = defaultdict(list)
        self._furthest: dict[str, float] = defaultdict(float)
        self._timings: dict[str, list[_StationTiming]] = defaultdict(list)
        self._origins: dict[str, str] = {}
        self._top_speeds: dict[str, float] = defaultdict(float)
        self._early_departures: set[tuple[str, str, int]] = set()
        self._dwells: dict[tuple[str, str, int], float] = {}

    def watch(self, seen: Iterable[Event]) -> int:
        """Learn from these events. Returns their number."""
        count = 0
        for event in seen:
            count += 1
            if isinstance(event, events.SimStarted):
                self._journeys = {}
            elif event.group in (Group.TRAIN, Group.TIMETABLE, Group.POSITION) or isinstance(event, events.RouteEntry):
                self._on_event(event)
        return count

    def _on_event(self, event: Any) -> None:
        journey = self._journeys.setdefault(event.train_id, _ObservedJourney())
        if isinstance(event, events.TrainCreated):
            journey.was_created = True
        elif isinstance(event, events.RouteEntry):
            self._enter_route(journey, event.route_id, event.time)
        elif isinstance(event, events.TrainPositionReport):
            self._on_position_report(journey, event)
        elif event.group is Group.TIMETABLE:
            self._on_timetable_event(journey, event)
        if len(journey.calls) > len(self._longest_journeys.setdefault(event.train_id, journey).calls):
            self._longest_journeys[event.train_id] = journey

    def _enter_route(self, journey: _ObservedJourney, route: str, time: float) -> None:
        if route not in journey.routes[-3:]:
            self._successors.setdefault(route, Counter())
            if journey.routes:
                self._successors[journey.routes[-1]][route] += 1
            if time >= 0:
                journey.note_moving(time)
            journey.routes.append(route)
            journey.entered_at, journey.stood_s = time, 0.0

    def _on_position_report(self, journey: _ObservedJourney, report: events.TrainPositionReport) -> None:
        last = journey.report
        if last is not None and report.time <= last.time:
            return
        self._enter_route(journey, report.route_id, _UNKNOWN_TIME)
        if last is None:
            journey.entry_speed_kmh = report.speed
        elif (last.route_id, report.route_id) in pairwise(journey.routes[-4:]):
            gap_s = report.time - last.time
            if gap_s <= _LONGEST_GAP_S:
                covered_m = (last.speed + report.speed) / 7.2 * gap_s  # at the mean speed, in m/s
                self._lengths[last.route_id].append(last.route_offset + covered_m - report.route_offset)
        if report.speed == 0 and journey.arrived_at is not None:
            self._timings[journey.calls[-1]["station"]].append(
                _StationTiming(report.route_id, report.route_offset, True, None, journey, 0.0, 0)
            )
        self._furthest[report.route_id] = max(self._furthest[report.route_id], report.route_offset)
        self._top_speeds[report.train_id] = max(self._top_speeds[report.train_id], report.speed)
        journey.report = report

    def _on_timetable_event(self, journey: _ObservedJourney, event: Any) -> None:
        station, planned = event.station_id, max(round(event.time - event.delay, 1), 0)
        is_new = not journey.calls or journey.calls[-1]["station"] != station
        if is_new:
            number = 1 + sum(call["station"] == station for call in journey.calls)
            journey.calls.append({"station": station, "number": number, "stop": isinstance(event, events.TrainArrival)})
        call, is_origin = journey.calls[-1], journey.was_created and len(journey.calls) == 1
        moved_s = journey.note_moving(event.time)
        if isinstance(event, events.TrainArrival):
            call["arrival"], journey.arrived_at = planned, event.time
        elif is_new or isinstance(event, events.TrainDeparture):
            call["departure"] = planned
            call["flying"] = isinstance(event, events.TrainPass)
            if journey.arrived_at is not None:
                key, stood_s = (event.train_id, station, call["number"]), event.time - journey.arrived_at
                if event.delay <= -_EARLY_S:
                    self._early_departures.add(key)
                journey.stood_s += stood_s
                planned_dwell_s = max(planned - call.get("arrival", planned), 0)
                self._dwells[key] = min(self._dwells.get(key, stood_s), stood_s, planned_dwell_s)
            journey.arrived_at = None
        if event.route_id is not None:
            self._enter_route(journey, event.route_id, _UNKNOWN_TIME)
        if is_origin and journey.routes:
            self._origins[journey.routes[0]] = station
        elif is_new and journey.routes:
            is_at_signal = event.time - journey.entered_at <= _AT_THE_SIGNAL_S and len(journey.routes) > 1
            just_left = journey.routes[-2] if is_at_signal else None
            place = (journey.routes[-1], journey.offset_at(event.time))
            self._timings[station].append(
                _StationTiming(*place, False, just_left, journey, moved_s, len(journey.routes))
            )

    def _timing_points(self) -> dict[str, dict[str, _PlaceInRoute]]:
        """The places of stations, by route and station. A standing train shows the place best."""
        points: dict[str, dict[str, _PlaceInRoute]] = defaultdict(dict)
        for station, timings in self._timings.items():
            certain_routes = {timing.route for timing in timings if timing.stood or timing.route_before is None}
            by_route: dict[str, list[_StationTiming]] = defaultdict(list)
            for timing in timings:
                if timing.route in certain_routes or timing.route_before is None:
                    by_route[timing.route].append(timing)
                else:  # the station is at the end of the previous route
                    by_route[timing.route_before].append(timing._replace(offset_m=None, route_number=0))
            for route, in_route in by_route.items():
                best = [timing for timing in in_route if timing.stood] or in_route
                offsets = [timing.offset_m for timing in best if timing.offset_m is not None]
                share = min(median(timing.share for timing in in_route), 1)
                points[route][station] = _PlaceInRoute(round(median(offsets), 1) if offsets else None, share)
        return points

    def lacks(self) -> list[str]:
        """What the logs could not show, with advice on how to get it."""
        advice = []
        if not any(self._top_speeds.values()):
            advice.append(
                "The log has no position reports, so route lengths, the places of stations and top speeds are not "
                "known. Record again with `otbridge run --positions --record FILE`, and with 'Train Position Report "
                "Messages' ticked in OpenTrack."
            )
        if not self._successors:
            advice.append("The log has no routes. Tick 'Route Messages' in OpenTrack, and record again.")
        if not any(journey.calls for journey in self._longest_journeys.values()):
            advice.append("The log has no stations or times. Tick 'Timetable Messages' in OpenTrack, and record again.")
        if not all(journey.was_created for journey in self._longest_journeys.values()):
            advice.append(
                "Some trains were met in mid-run, so their timetables lack their first stations. Start the bridge "
                "before the run, with 'Train Messages' ticked in OpenTrack."
            )
        return advice

    def _add_routes(self, draft: Draft) -> None:
        points, routes = self._timing_points(), {}
        for route, onward in self._successors.items():
            lengths_m = [median(self._lengths[route] or [0]), self._furthest[route]]
            if not onward:  # no train left this route, so it was never measured to its end
                lengths_m += [place.offset_m for place in points.get(route, {}).values() if place.offset_m]
            routes[route] = known(
                length_m=round(max(lengths_m), 1) or None,
                next=[after for after, _ in onward.most_common()],
                stations=[{"station": station} for station in points.get(route, ())],
                from_station=self._origins.get(route),
            )
        adopt_wire_ids(draft, routes, measured={route for route, lengths in self._lengths.items() if lengths})
        guessed = []
        for route, values in routes.items():
            given = draft.routes.get(route, {})
            length_m = route_length_m(given) or values.get("length_m", 0)
            if "sections" in given:  # the infrastructure knows better where its stations are
                nearby = [draft.routes[route_id] for route_id in (route, *given.get("next", ()))]
                placed = {point["station"] for each in nearby for point in each.get("stations", ())}
                placed.add(given.get("from_station"))
                values["stations"] = [point for point in values.get("stations", ()) if point["station"] not in placed]
            for point in values.get("stations", ()):
                offset_m, share = points[route][point["station"]]
                if offset_m is None:
                    point["offset_m"] = round(share * length_m, 1)
                else:
                    point["offset_m"] = min(offset_m, length_m) if length_m else offset_m
                is_given = any(each["station"] == point["station"] for each in given.get("stations", ()))
                if offset_m is None and not is_given and not self._lengths[route]:
                    guessed.append(f"{point['station']} at {point['offset_m']:g} m in {route}")
            values.get("stations", []).sort(key=lambda point: point["offset_m"])
            draft.add_route(route, values)
        if guessed:
            draft.assumed.append(
                f"No position report shows where these stations are, so running times place them: {some(guessed, 20)}."
            )

    def _entry(self, train: str, call: Plain) -> Plain:
        key = (train, call["station"], call["number"])
        return known(
            **{name: call.get(name) for name in ("station", "arrival", "departure", "stop")},
            dwell_s=self._dwells.get(key),
            use_departure_time=False if key in self._early_departures else None,
        )

    def add_to(self, draft: Draft) -> None:
        self._add_routes(draft)
        for train, journey in self._longest_journeys.items():
            is_flying = journey.was_created and journey.calls and journey.calls[0].get("flying")
            stock_name = draft.courses.get(train, {}).get("rolling_stock", "")
            has_top_speed = "max_speed_kmh" in draft.rolling_stock.get(stock_name, {})
            draft.add_timetable(
                "The log",
                train,
                [self._entry(train, call) for call in journey.calls],
                category=category_in_name(train),
                max_speed_kmh=None if has_top_speed else (round(self._top_speeds[train]) or None),
                entry_speed_kmh=(journey.entry_speed_kmh or 1.0) if is_flying else None,
            )
        draft.assumed.append(
            "Learned from a log: only the routes that were used, top speeds and shortest dwells as seen, "
            "no shared sections."
        )
