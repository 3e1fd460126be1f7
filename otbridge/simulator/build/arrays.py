"""Compiles a model into the kernel's arrays, and keeps the names that go with their rows."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from otbridge.model.dynamics_compiled import STOCK, stock_row
from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.railway import Model, RouteMode
from otbridge.model.track import Route
from otbridge.model.trains import Course
from otbridge.model.two_way import Side, TwoWayTrack
from otbridge.model.validate import needs_shunting, require_simulable
from otbridge.simulator.build.rows import Rows, call_rows, delay_rule, given, piece_rows
from otbridge.simulator.kernel import records
from otbridge.simulator.kernel.records import NEVER, World
from otbridge.support.jit.records import NONE, Records, copy_of, rows, table

_ROUTE_MODES = {
    RouteMode.AUTOMATIC: records.AUTOMATIC,
    RouteMode.ALLOWED: records.ALLOWED,
    RouteMode.RESERVED: records.RESERVED,
}


class Names(dict[str, int]):
    """Row numbers by name, and names by row number in `listed`."""

    def __init__(self, names: Iterable[str]) -> None:
        self.listed = list(dict.fromkeys(names))
        super().__init__((name, number) for number, name in enumerate(self.listed))


def _stays_on_track(arriving: RouteGraph, leaving: RouteGraph) -> bool:
    """Whether a vehicle stands on a station track between courses with these route graphs."""
    ends_on_track = any(map(arriving.final_track, arriving.calls[-1].points))
    leaves_from_track = any(map(leaving.platform, leaving.first_route_uses))
    return ends_on_track and leaves_from_track and not needs_shunting(arriving, leaving)


class CompiledModel:
    """A model as the kernel's arrays, with the names of their rows.

    Courses that are added to the end of a model leave the rows of all others where they were.
    """

    def __init__(self, model: Model) -> None:
        require_simulable(model, model.name)
        self.model = model
        self.routes = Names(model.routes)
        self.route_graphs = [model.route_graph(course) for course in model.courses]
        in_routes = (name for route_id, route in model.routes.items() for name, _ in route.parts(route_id))
        platforms = (
            route_graph.platform(route_use)
            for route_graph in dict.fromkeys(self.route_graphs)
            for route_use in route_graph.first_route_uses
        )
        self.sections = Names([*in_routes, *filter(None, platforms)])
        timed = (point.station for route in model.routes.values() for point in route.stations)
        called = (entry.station for course in model.courses for entry in course.timetable)
        self.stations = Names([*model.stations, *timed, *called])
        self.trains = Names(course.id for course in model.courses)
        self.signals = [route.signal or route_id.partition("-R:")[0] for route_id, route in model.routes.items()]

        self._lists: list[int] = []
        self._stocks: dict[tuple[str | None, float | None], int] = {}
        self._rows: dict[str, Rows] = defaultdict(list)
        self._efforts: list[float] = []
        self._route_use_count = self.most_events_in_a_step = 0
        self._two_way = TwoWayTrack(model)
        for route_id, route in model.routes.items():
            self._add_route(route_id, route)
        spans = {route_graph: self._add_route_uses(route_graph) for route_graph in dict.fromkeys(self.route_graphs)}
        for course, route_graph in zip(model.courses, self.route_graphs, strict=True):
            self._add_train(course, route_graph, spans[route_graph])
        self.world = self._world()
        """The state before a run, with no random delays. Simulations copy it."""
        del self._rows, self._two_way

    def with_times_of(self, model: Model) -> "CompiledModel":
        """For a model that differs from this one only in its planned times, and in its start."""
        compiled = copy.copy(self)
        trains, calls = copy_of(self.world.trains), copy_of(self.world.calls)
        clock, settings = copy_of(self.world.clock), copy_of(self.world.settings)
        for index, (course, before) in enumerate(zip(model.courses, self.model.courses, strict=True)):
            train = trains[index]
            train["inactive"] = not model.runs(course)
            if course is not before:
                train["due_time"] = course.appears or 0
                train["creation_time"] = train["due_time"] + course.entry_delay_s
                retimed = call_rows(model.timetable(course), self.route_graphs[index], 0.0, stays=False)
                for column in ("arrival", "departure", "run_s"):
                    calls[column][train["first_call"] : train["end_call"]] = [row[column] for row in retimed]
        calls["booked_arrival"], calls["booked_departure"] = calls["arrival"], calls["departure"]
        clock["time"], settings["end_time"] = model.start_time, given(model.run_times.end, model.start_time)
        pending = np.argsort(trains["creation_time"], kind="stable").astype(np.int32)
        compiled.model = model
        compiled.world = self.world._replace(
            trains=trains, calls=calls, clock=clock, settings=settings, pending=pending
        )
        return compiled

    def route_use(self, train: int, route_id: str, not_before: int = NONE) -> int:
        """The row of the train's first route use on the route from this row on, else of its last; NONE if it has
        none.
        """
        first = int(self.world.trains["spec"]["first_route_use"][train])
        route_use = self.route_graphs[train].route_use(route_id, not_before - first)
        return NONE if route_use is None else first + route_use.number

    def _span(self, name: str, array: str, entries: Rows) -> dict[str, int]:
        """Append rows to an array, and return the two fields that bound them."""
        first = len(self._rows[array])
        self._rows[array] += entries
        return {f"first_{name}": first, f"end_{name}": first + len(entries)}

    def _list(self, name: str, items: Iterable[int]) -> dict[str, int]:
        """Append numbers to `lists`, and return the two fields that bound them."""
        first = len(self._lists)
        self._lists += items
        return {f"first_{name}": first, f"end_{name}": len(self._lists)}

    def _add_route(self, route_id: str, route: Route) -> None:
        settings, parts, start_m = self.model.simulation, [], 0.0
        sections, sides = route.parts(route_id), self._two_way.sides(route_id)
        for number, (name, length) in enumerate(sections, 1):
            is_last = number == len(sections)
            release_s = (
                settings.route_release_s if is_last else given(settings.throat_release_s, settings.route_release_s)
            )
            parts.append(
                {
                    "section": self.sections[name],
                    "side": self._side(sides[number - 1]),
                    "exclusive": route_id in self._two_way.exclusive,
                    "start_m": start_m,
                    "end_m": route.length if is_last else start_m + length,
                    "release_s": release_s,
                    "contested": name in self._two_way.contested,
                }
            )
            start_m += length
        self._rows["routes"].append(
            {
                "length_m": route.length,
                "diversion_for": self.sections.get(route.diversion_for or "", NONE),
            }
            | self._span("part", "parts", parts)
            | self._span("piece", "pieces", piece_rows(route))
        )

    def _side(self, side: Side | None) -> int:
        return NONE if side is None else 2 * self.sections[side[0]] + side[1]

    def _add_route_uses(self, route_graph: RouteGraph) -> dict[str, int]:
        first, two_way = len(self._rows["route_uses"]), self._two_way
        calls = {waypoint: number for number, waypoint in enumerate(route_graph.waypoints)}
        entries: Rows = []
        for route_use in route_graph.route_uses:
            route, safe_place = self.model.routes[route_use.route], two_way.safe_places.get(route_use)
            points = [
                {"call": calls[waypoint], "offset_m": min(waypoint.points[route_use].offset_m, route.length)}
                for waypoint in route_use.waypoints
            ]
            is_station = any(point.track for point in route.stations)
            stations_before = max((entries[before.number]["stations_behind"] for before in route_use.before), default=0)
            into_route_m = route_use.turn.into_route_m if route_use.turn else 0.0
            to_signal_m = route.length - route.stations[-1].offset_m if route.stations else 0.0
            bypasses = [self._side(side) for tracks in safe_place or () for side in (*tracks, None)]
            entries.append(
                {
                    "route": self.routes[route_use.route],
                    "nominal_m": route_use.nominal_m,
                    "length_m": route_use.length_m,
                    "turns": route_use.turn is not None,
                    "jump_m": to_signal_m + into_route_m if into_route_m else 0.0,
                    "stations_behind": stations_before + 1 if is_station else stations_before,
                    "guarded": route_use.route in two_way.guarded,
                    "is_safe_place": safe_place is not None,
                    "ends_in_station": is_station,
                    "platform": self.sections.get(route_graph.platform(route_use) or "", NONE),
                    "platform_side": self._side(two_way.platform_side(route_graph, route_use)),
                    "final_track": self.sections.get(route_graph.final_track(route_use) or "", NONE),
                }
                | self._span("point", "points", points)
                | self._list("next", [first + after.number for after in route_use.next])
                | self._list("stand", map(self._side, two_way.stands[route_use]))
                | self._list("bypass", bypasses)
            )
        return self._span("route_use", "route_uses", entries) | self._list(
            "start", [first + route_use.number for route_use in route_graph.first_route_uses]
        )

    def _stock(self, course: Course) -> int:
        key = (course.rolling_stock, self.model.top_speed_kmh(course))
        if key not in self._stocks:
            self._stocks[key] = len(self._rows["stocks"])
            self._rows["stocks"].append(stock_row(self.model.rolling_stock[key[0] or ""], key[1] or 0, self._efforts))
        return self._stocks[key]

    def _add_train(self, course: Course, route_graph: RouteGraph, spans: dict[str, int]) -> None:
        stock, rotation = self.model.rolling_stock[course.rolling_stock or ""], self._rotation(course)
        calls = call_rows(
            self.model.timetable(course), route_graph, stock.reversal_s, stays=rotation["successor"] != NONE
        )
        for call in calls:
            call["station"] = self.stations[call["station"]]
        call_span, category = self._span("call", "calls", calls), self.model.category_of(course)
        self._rows["trains"].append(
            call_span
            | dict.fromkeys(("next_call", "next_to_locate"), call_span["first_call"])
            | {
                "creation_time": (course.appears or 0) + course.entry_delay_s,
                "due_time": course.appears or 0,
                "inactive": not self.model.runs(course),
                "entry_delay_s": course.entry_delay_s,
            }
        )
        self._rows["specs"].append(
            spans
            | rotation
            | delay_rule("late", category.entry_delay)
            | delay_rule("dwell", category.dwell_delay)
            | {
                "first_permit": self._route_use_count,
                "stock": self._stock(course),
                "weight": category.weight,
                "entry_speed_ms": course.entry_speed_kmh / 3.6,
            }
        )
        self._route_use_count += len(route_graph.route_uses)
        parts = sum(len(self.model.routes[route_use.route].sections) or 1 for route_use in route_graph.route_uses)
        # A generous bound: every event of the train's whole run.
        self.most_events_in_a_step += 5 * (parts + len(route_graph.route_uses)) + 3 * len(calls) + 16

    def _rotation(self, course: Course) -> dict[str, Any]:
        model = self.model
        previous, onward = model.previous_course(course), model.next_course(course)
        return {
            "predecessor": self.trains[previous.id] if previous else NONE,
            "successor": self.trains[onward.id] if onward else NONE,
            "turnround_s": model.turnround_s(course),
            "keeps_platform": bool(onward and _stays_on_track(model.route_graph(course), model.route_graph(onward))),
        }

    def _trains(self, route_uses: Records) -> Records:
        courses, specs = self.model.courses, table(records.TRAIN_SPEC, self._rows["specs"])
        for index in np.argsort([course.start or 0 for course in courses], kind="stable"):
            if (successor := specs["successor"][index]) != NONE:
                stations = route_uses["stations_behind"][specs["end_route_use"][index] - 1]
                specs["stations_before"][successor] = specs["stations_before"][index] + stations
        # A train has as many rows of `steps` as of `permits`: one for each of its route uses.
        cursors = dict.fromkeys(("first_step", "end_step", "head", "tail", "freed", "rear"), specs["first_permit"])
        commands = rows(
            records.TRAIN_COMMANDS,
            len(courses),
            performance=[course.performance for course in courses],
            performance_delayed=[given(course.performance_delayed, course.performance) for course in courses],
            **dict.fromkeys(("start_choice", "stop_at_route"), NONE),
            **dict.fromkeys(("stop_at_m", "departure_permit", "next_report"), NEVER),
            **dict.fromkeys(("requested_speed_ms", "requested_braking", "max_acceleration"), NEVER),
        )
        undecided = dict.fromkeys(("decided_route_use", "chosen_route_use", "waits_after"), NONE)
        return table(
            records.TRAIN,
            self._rows["trains"],
            vehicle_ready=-NEVER,
            **dict.fromkeys(("asked_at", "platform_free_at"), NEVER),
            **dict.fromkeys(("blocked_section", "blocked_by", "platform", "platform_side"), NONE),
            spec=specs,
            path=rows(records.PATH, len(courses), route_clear_at=NEVER, **cursors),
            commands=commands,
            guard=rows(records.GUARD_STATE, 1, safe_place=NONE, wanted_safe_place=NONE),
            decision=rows(records.DECISION, 1, wait=rows(records.WAIT, 1, until=NEVER, train=NONE), **undecided),
        )

    def _world(self) -> World:
        model, settings, count = self.model, self.model.simulation, len(self.trains)
        route_uses, has_dead_ends = table(records.ROUTE_USE, self._rows["route_uses"]), self._two_way.has_dead_ends
        trains = self._trains(route_uses)
        closures = [
            {"section": self.sections[section], "start": given(closure.start, -NEVER), "end": given(closure.end, NEVER)}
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
            route_uses=route_uses,
            lists=np.array(self._lists, np.int32),
            stocks=table(STOCK, self._rows["stocks"]),
            efforts=np.array(self._efforts, np.float64),
            closures=table(records.CLOSURE, closures),
            waits=rows(records.WAIT, 0),
            events=rows(records.EVENT, 0),
            report_log=np.zeros(0, records.LOGGED),
            clock=rows(records.CLOCK, 1, time=model.start_time, to_remove=NONE),
            settings=rows(
                records.SETTINGS,
                1,
                step_s=settings.step_s,
                end_time=given(model.run_times.end, model.start_time),
                route_setting_s=settings.route_setting_s,
                route_release_s=settings.route_release_s,
                route_mode=_ROUTE_MODES[settings.route_mode],
            ),
            quirks=rows(records.QUIRKS, 1),
            outbox=rows(records.OUTBOX, 1),
            guard=rows(records.GUARD, 1, seeks_dead_ends=has_dead_ends),
            lookahead=rows(records.LOOKAHEAD, 1),
            trains=trains,
            steps=rows(records.STEP, self._route_use_count),
            calls=calls,
            permits=rows(records.PERMIT, self._route_use_count, first_wait=NONE),
            sections=rows(records.SECTION, len(self.sections), owner=NONE, safe_place_of=NONE),
            sides=rows(records.SIDE, 2 * len(self.sections), wanted_at=-NEVER),
            zones=rows(records.ZONE, 0),
            first_zones=np.full(len(self.routes), NONE, np.int32),
            connections=rows(records.CONNECTION, 0),
            pending=np.argsort(trains["creation_time"], kind="stable").astype(np.int32),
            active=np.zeros(count, np.int32),
            queue=np.zeros(count, np.int32),
            search_trains=rows(records.SEARCH_TRAIN, count),
            moves=rows(records.MOVE, records.MOST_MOVES if has_dead_ends else 0),
            positions=np.zeros(records.POSITIONS_REMEMBERED if has_dead_ends else 0, np.uint64),
            variants=rows(records.VARIANT, records.MAX_VARIANTS),
        )


_MODELS_KEPT = 8
_recent: dict[int, CompiledModel] = {}
"""By the ID of the model. The one that was used last comes last."""


def compiled_model_of(model: Model) -> CompiledModel:
    """Compiled once for the last few models. A compiled model keeps its model alive, so the ID cannot be reused."""
    compiled = _recent.pop(id(model), None)
    if compiled is None and model.retimed_from:
        compiled = compiled_model_of(model.retimed_from).with_times_of(model)
    elif compiled is None:
        compiled = CompiledModel(model)
    if len(_recent) >= _MODELS_KEPT:
        del _recent[next(iter(_recent))]
    _recent[id(model)] = compiled
    return compiled
