"""Compiles a model into the kernel's arrays, and keeps the names that go with their rows."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from otbridge.model.railway import Model, RouteMode
from otbridge.model.track import Route
from otbridge.model.trains import Course, RandomDelay, RollingStock, TimetableEntry
from otbridge.model.validate import require_simulable
from otbridge.model.ways import Ways
from otbridge.simulator.kernel import records
from otbridge.simulator.kernel.records import NEVER, NONE, World, rows, table
from otbridge.simulator.two_way import Pattern, TwoWayTrack

_ROUTE_MODES = {
    RouteMode.AUTOMATIC: records.AUTOMATIC,
    RouteMode.ALLOWED: records.ALLOWED,
    RouteMode.RESERVED: records.RESERVED,
}
_Rows = list[dict[str, Any]]


class Names(dict[str, int]):
    """Row numbers by name, and names by row number in `listed`."""

    def __init__(self, names: Iterable[str]) -> None:
        self.listed = list(dict.fromkeys(names))
        super().__init__((name, number) for number, name in enumerate(self.listed))


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


class Layout:
    """Courses that are added to the end of a model leave the rows of all others where they were."""

    def __init__(self, model: Model) -> None:
        require_simulable(model, model.name)
        self.model = model
        self.routes = Names(model.routes)
        self.sections = Names(name for route_id, route in model.routes.items() for name, _ in route.parts(route_id))
        timed = (point.station for route in model.routes.values() for point in route.stations)
        called = (entry.station for course in model.courses for entry in course.timetable)
        self.stations = Names([*model.stations, *timed, *called])
        self.trains = Names(course.id for course in model.courses)
        self.signals = [route.signal or route_id.partition("-R:")[0] for route_id, route in model.routes.items()]
        self.legs: list[dict[str, int]] = []
        """For each train, its legs' rows by route ID."""

        self._lists: list[int] = []
        self._stocks: dict[tuple[str | None, float | None], int] = {}
        self._rows: dict[str, _Rows] = {
            name: [] for name in ("routes", "parts", "pieces", "points", "legs", "stocks", "trains", "calls")
        }
        self._efforts: list[float] = []
        self._steps = self._permits = self.most_events_in_a_step = 0
        patterns = [Pattern(model.ways(course), model.length_m(course) or 0) for course in model.courses]
        self._two_way = TwoWayTrack(model.routes, list(dict.fromkeys(patterns)))
        for route_id, route in model.routes.items():
            self._add_route(route_id, route)
        compiled = {pattern: self._add_legs(pattern) for pattern in dict.fromkeys(patterns)}
        for course, pattern in zip(model.courses, patterns, strict=True):
            self._add_train(course, pattern.ways, *compiled[pattern])
        self.world = self._world()
        """The state before a run, with no random delays. Simulations copy it."""
        del self._rows, self._two_way

    def _span(self, name: str, array: str, entries: _Rows) -> dict[str, int]:
        first = len(self._rows[array])
        self._rows[array] += entries
        return {f"first_{name}": first, f"end_{name}": first + len(entries)}

    def _list(self, name: str, items: Iterable[int]) -> dict[str, int]:
        first = len(self._lists)
        self._lists += items
        return {f"first_{name}": first, f"end_{name}": len(self._lists)}

    def _add_route(self, route_id: str, route: Route) -> None:
        settings, parts, start_m = self.model.simulation, [], 0.0
        sections = route.parts(route_id)
        for number, (name, length) in enumerate(sections, 1):
            is_last = number == len(sections)
            release_s = (
                settings.route_release_s if is_last else _or(settings.throat_release_s, settings.route_release_s)
            )
            parts.append(
                {
                    "section": self.sections[name],
                    "start_m": start_m,
                    "end_m": route.length if is_last else start_m + length,
                    "release_s": release_s,
                    "contested": name in self._two_way.contested,
                }
            )
            start_m += length
        points = [
            {"station": self.stations[p.station], "offset_m": min(p.offset_m, route.length)} for p in route.stations
        ]
        self._rows["routes"].append(
            {
                "length_m": route.length,
                "direction": self._two_way.direction[route_id],
                "diversion_for": self.sections.get(route.diversion_for or "", NONE),
            }
            | self._span("part", "parts", parts)
            | self._span("piece", "pieces", _pieces(route))
            | self._span("point", "points", points)
        )

    def _add_legs(self, pattern: Pattern) -> tuple[dict[str, int], dict[str, int]]:
        ways = pattern.ways
        legs = {route_id: len(self._rows["legs"]) + place for place, route_id in enumerate(ways.order)}
        entries = []
        for route_id in ways.order:
            guarded = route_id in self._two_way.guarded
            berth = self._two_way.berth(pattern, route_id) if guarded else None
            bypasses = (
                [[*(self.sections[track] for track in tracks), NONE] for tracks in berth.bypasses] if berth else []
            )
            entries.append(
                {"route": self.routes[route_id], "guarded": guarded, "is_berth": berth is not None}
                | {
                    "nominal_m": ways.nominal_m[route_id],
                    "ends_in_station": any(p.track for p in self.model.routes[route_id].stations),
                }
                | self._list("next", [legs[after] for after in ways.next[route_id]])
                | self._list("stand", [self.sections[name] for name in berth.sections] if berth else [])
                | self._list("bypass", [item for tracks in bypasses for item in tracks])
            )
        return legs, self._span("leg", "legs", entries) | self._list("start", [legs[start] for start in ways.starts])

    def _stock(self, course: Course) -> int:
        key = (course.rolling_stock, self.model.top_speed_kmh(course))
        if key not in self._stocks:
            stock, first = self.model.rolling_stock[key[0] or ""], len(self._efforts)
            self._efforts += [stock.effort_n(speed_kmh) for speed_kmh in range(math.ceil(key[1] or 0) + 3)]
            self._stocks[key] = len(self._rows["stocks"])
            self._rows["stocks"].append(
                _stock_row(stock, key[1] or 0) | {"first_effort": first, "end_effort": len(self._efforts)}
            )
        return self._stocks[key]

    def _add_train(self, course: Course, ways: Ways, legs: dict[str, int], spans: dict[str, int]) -> None:
        entries = self._with_other_stations(course.timetable, ways)
        calls = [
            {
                "station": self.stations[entry.station],
                "listed": listed,
                "stops": entry.stops and number > 0,
                "terminal": entry.stops
                and entry is course.timetable[-1]
                and number > 0
                and (entry.departure is None or number == len(entries) - 1),
                "arrival": _or(entry.arrival, math.nan),
                "departure": _or(entry.time_out if number == 0 else entry.departure, math.nan),
                "dwell_s": entry.dwell_s or 0.0,
                "nominal_m": next(
                    (ways.nominal_m[key] + p.offset_m for key, p in ways.at.get(entry.station, {}).items()), 0.0
                ),
            }
            for number, (entry, listed) in enumerate(entries)
        ]
        call_span, category = self._span("call", "calls", calls), self.model.category_of(course)
        self._rows["trains"].append(
            spans
            | call_span
            | dict.fromkeys(("next_call", "next_to_locate"), call_span["first_call"])
            | dict.fromkeys(("first_step", "end_step", "head", "tail", "freed", "rear"), self._steps)
            | {
                "first_permit": self._permits,
                "stock": self._stock(course),
                "creation_time": (course.appears or 0) + course.entry_delay_s,
                "due_time": course.appears or 0,
                "weight": category.weight,
                **_delay_rule("late", category.entry_delay),
                **_delay_rule("dwell", category.dwell_delay),
                "entry_delay_s": course.entry_delay_s,
                "entry_speed_ms": course.entry_speed_kmh / 3.6,
                "performance": course.performance,
                "performance_delayed": _or(course.performance_delayed, course.performance),
            }
        )
        self.legs.append(legs)
        self._steps += len(legs)
        self._permits += len(legs)
        parts = sum(len(self.model.routes[route_id].sections) or 1 for route_id in legs)
        self.most_events_in_a_step += 5 * (parts + len(legs)) + 3 * len(calls) + 8

    def _with_other_stations(
        self, timetable: Sequence[TimetableEntry], ways: Ways
    ) -> list[tuple[TimetableEntry, bool]]:
        """Stations on the way that the timetable leaves out get a silent call, for addTimetableEntry to fill."""
        along = list(dict.fromkeys(p.station for route_id in ways.order for p in self.model.routes[route_id].stations))
        listed = {entry.station for entry in timetable}
        place = {station: number for number, station in enumerate(along)}
        merged, done = [(timetable[0], True)], place.get(timetable[0].station, -1) + 1
        for entry in timetable[1:]:
            merged += [
                (TimetableEntry(station=each), False)
                for each in along[done : place[entry.station]]
                if each not in listed
            ]
            merged.append((entry, True))
            done = max(done, place[entry.station] + 1)
        return merged + [(TimetableEntry(station=each), False) for each in along[done:] if each not in listed]

    def _world(self) -> World:
        model, settings, count = self.model, self.model.simulation, len(self.trains)
        never = "route_clear_at asked_at stop_at_m departure_permit next_report bound_until"
        never += " requested_speed_ms requested_braking max_acceleration"
        none = "start_choice blocked_section blocked_by berth stop_at_route decided_leg chosen_leg yield_after yield_to"
        trains = table(
            records.TRAIN,
            self._rows["trains"],
            **dict.fromkeys(never.split(), NEVER),
            **dict.fromkeys(none.split(), NONE),
        )
        closures = [
            {"section": self.sections[section], "start": _or(closure.start, -NEVER), "end": _or(closure.end, NEVER)}
            for closure in model.closures
            for section in closure.sections
        ]
        calls = table(
            records.CALL,
            self._rows["calls"],
            position_m=math.nan,
            arrived_at=NEVER,
            left_at=NEVER,
            first_connection=NONE,
        )
        for column in ("arrival", "departure", "dwell_s"):
            calls[f"booked_{column}"] = calls[column]
        return World(
            routes=table(records.ROUTE, self._rows["routes"]),
            parts=table(records.PART, self._rows["parts"]),
            pieces=table(records.PIECE, self._rows["pieces"]),
            points=table(records.POINT, self._rows["points"]),
            legs=table(records.LEG, self._rows["legs"]),
            lists=np.array(self._lists, np.int32),
            stocks=table(records.STOCK, self._rows["stocks"]),
            efforts=np.array(self._efforts, np.float64),
            closures=table(records.CLOSURE, closures),
            events=rows(records.EVENT, 0),
            clock=rows(
                records.CLOCK,
                1,
                time=model.start_time,
                step_s=settings.step_s,
                end_time=_or(settings.end, model.start_time),
                route_setting_s=settings.route_setting_s,
                route_mode=_ROUTE_MODES[settings.route_mode],
            ),
            trains=trains,
            steps=rows(records.STEP, self._steps),
            calls=calls,
            permits=rows(records.PERMIT, self._permits),
            sections=rows(records.SECTION, len(self.sections), owner=NONE, berth_of=NONE),
            sides=rows(records.SIDE, 2 * len(self.sections), wanted_at=-NEVER),
            zones=rows(records.ZONE, 0),
            first_zones=np.full(len(self.routes), NONE, np.int32),
            connections=rows(records.CONNECTION, 0),
            pending=np.argsort(trains["creation_time"], kind="stable").astype(np.int32),
            active=np.zeros(count, np.int32),
            queue=np.zeros(count, np.int32),
            variants=rows(records.VARIANT, records.MAX_VARIANTS),
        )


def _pieces(route: Route) -> _Rows:
    """Cut the route wherever its limit or gradient changes."""
    speeds, gradients = dict(route.speeds), dict(route.gradients)
    cuts = sorted(at for at in {0.0, *speeds, *gradients} if at == 0 or at < route.length)
    pieces, limit, gradient = [], NEVER, 0.0
    for start, end in zip(cuts, [*cuts[1:], route.length], strict=True):
        limit, gradient = speeds.get(start, limit), gradients.get(start, gradient)
        pieces.append({"end_m": end, "limit_ms": limit / 3.6, "gradient": gradient / 1000})
    return pieces


def _delay_rule(prefix: str, rule: RandomDelay | None) -> dict[str, float]:
    values = (rule.probability, rule.mean_s, rule.cap_s) if rule else (0, 0, 0)
    return dict(zip((f"{prefix}_chance", f"{prefix}_mean_s", f"{prefix}_cap_s"), values, strict=True))


def _stock_row(stock: RollingStock, top_speed_kmh: float) -> dict[str, float]:
    mass_kg = 1000 * (stock.mass_t or 0)
    return {
        "length_m": stock.length_m or 0,
        "mass_kg": mass_kg,
        "inertia_kg": mass_kg * stock.rotating_mass_factor,
        "top_ms": top_speed_kmh / 3.6,
        "braking": stock.braking_ms2,
        "max_acceleration": _or(stock.max_acceleration_ms2, NEVER),
        "drag_a": stock.resistance.a,
        "drag_b": stock.resistance.b * 3.6,
        "drag_c": stock.resistance.c * 3.6**2,
    }


_recent: dict[int, Layout] = {}


def layout_of(model: Model) -> Layout:
    """Compiled once for the last few models. A layout keeps its model alive, so the ID cannot be reused."""
    if id(model) not in _recent:
        if len(_recent) >= 8:
            del _recent[next(iter(_recent))]
        _recent[id(model)] = Layout(model)
    return _recent[id(model)]
