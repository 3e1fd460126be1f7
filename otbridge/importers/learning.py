"""Builds what it can of a model from the events of one or more runs."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from otbridge.engine.train import category_in_name
from otbridge.importers.draft import Draft, Plain, known
from otbridge.otd import events
from otbridge.otd.message import Event, Group

_AT_THE_SIGNAL_S = 1.5  # a station passed this soon after a signal is timed at that signal
_LONGEST_GAP_S = 30.0


class _Sighting(NamedTuple):
    """Where a train was when it was timed at a station."""

    route: str
    offset_m: float | None
    stood: bool
    route_before: str | None
    """Set if the train had only just left that route."""


@dataclass
class _Journey:
    routes: list[str] = field(default_factory=list)
    entered_at: float = -1e9
    report: events.TrainPositionReport | None = None
    calls: list[Plain] = field(default_factory=list)
    arrived_at: float | None = None
    was_created: bool = False
    entry_speed_kmh: float | None = None

    def offset_at(self, time: float) -> float | None:
        last = self.report
        if last is None or time - last.time > _LONGEST_GAP_S or not self.routes:
            return None
        if last.route_id == self.routes[-1]:
            return last.route_offset + last.speed / 3.6 * (time - last.time)
        return last.speed / 3.6 * (time - self.entered_at)


class Learner:
    def __init__(self) -> None:
        self._journeys: dict[str, _Journey] = {}
        self._fullest: dict[str, _Journey] = {}
        self._onward: dict[str, Counter[str]] = {}
        self._lengths: dict[str, list[float]] = defaultdict(list)
        self._furthest: dict[str, float] = defaultdict(float)
        self._sightings: dict[str, list[_Sighting]] = defaultdict(list)
        self._origins: dict[str, str] = {}
        self._top_speeds: dict[str, float] = defaultdict(float)
        self._dwells: dict[tuple[str, str, int], float] = {}

    def watch(self, seen: Iterable[Event]) -> None:
        for event in seen:
            if isinstance(event, events.SimStarted):
                self._journeys = {}
            elif event.group in (Group.TRAIN, Group.TIMETABLE, Group.POSITION) or isinstance(event, events.RouteEntry):
                self._follow(event)

    def _follow(self, event: Any) -> None:
        journey = self._journeys.setdefault(event.train_id, _Journey())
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

    def _enter(self, journey: _Journey, route: str, time: float) -> None:
        if route not in journey.routes[-3:]:
            self._onward.setdefault(route, Counter())
            if journey.routes:
                self._onward[journey.routes[-1]][route] += 1
            journey.routes.append(route)
            journey.entered_at = time

    def _report(self, journey: _Journey, report: events.TrainPositionReport) -> None:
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
                _Sighting(report.route_id, report.route_offset, True, None)
            )
        self._furthest[report.route_id] = max(self._furthest[report.route_id], report.route_offset)
        self._top_speeds[report.train_id] = max(self._top_speeds[report.train_id], report.speed)
        journey.report = report

    def _call(self, journey: _Journey, event: Any) -> None:
        station, planned, is_new = event.station_id, max(round(event.time - event.delay, 1), 0), False
        if not journey.calls or journey.calls[-1]["station"] != station:
            number = 1 + sum(call["station"] == station for call in journey.calls)
            journey.calls.append({"station": station, "number": number, "stop": isinstance(event, events.TrainArrival)})
            is_new = True
        call, is_origin = journey.calls[-1], journey.was_created and len(journey.calls) == 1
        if isinstance(event, events.TrainArrival):
            call["arrival"], journey.arrived_at = planned, event.time
        elif is_new or isinstance(event, events.TrainDeparture):
            call["departure"] = planned
            call["flying"] = isinstance(event, events.TrainPass)
            if journey.arrived_at is not None:
                key, stood_s = (event.train_id, station, call["number"]), event.time - journey.arrived_at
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
            self._sightings[station].append(
                _Sighting(journey.routes[-1], journey.offset_at(event.time), False, just_left)
            )

    def _timing_points(self) -> dict[str, dict[str, float | None]]:
        """By route and station. A standing train shows the place best; None means the route's end."""
        points: dict[str, dict[str, float | None]] = defaultdict(dict)
        for station, sightings in self._sightings.items():
            stops = {each.route for each in sightings if each.stood or each.route_before is None}
            offsets: dict[str, list[_Sighting]] = defaultdict(list)
            for each in sightings:
                is_here = each.route in stops or each.route_before is None
                offsets[each.route if is_here else each.route_before or ""].append(
                    each if is_here else each._replace(offset_m=None)
                )
            for route, seen in offsets.items():
                best = [each.offset_m for each in [s for s in seen if s.stood] or seen if each.offset_m is not None]
                points[route][station] = round(median(best), 1) if best else None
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

    def add_to(self, draft: Draft) -> None:
        points = self._timing_points()
        for route, onward in self._onward.items():
            offsets = points.get(route, {})
            furthest_m = (
                self._furthest[route] if onward else max([self._furthest[route], *filter(None, offsets.values())])
            )
            length_m = round(max(median(self._lengths[route] or [0]), furthest_m), 1)
            stations: list[Plain] = [
                {"station": station, "offset_m": length_m if offset is None else min(offset, length_m or offset)}
                for station, offset in offsets.items()
            ]
            stations.sort(key=lambda point: point["offset_m"])
            values = known(
                length_m=length_m or None,
                next=[after for after, _ in onward.most_common()],
                stations=stations,
                from_station=self._origins.get(route),
            )
            draft.add_route(route, values)
        for train, journey in self._fullest.items():
            is_flying = journey.was_created and journey.calls and journey.calls[0].get("flying")
            entries = [
                known(
                    **{key: call.get(key) for key in ("station", "arrival", "departure", "stop")},
                    dwell_s=self._dwells.get((train, call["station"], call["number"])),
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
