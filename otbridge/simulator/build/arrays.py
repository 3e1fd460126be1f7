"""Compiles a model into the kernel's arrays, and keeps the names that go with their rows."""

import copy
import math
from typing import Any

import numpy as np

from otbridge.model.dynamics import slope_deceleration_ms2
from otbridge.model.dynamics_compiled import STOCK, stock_row
from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.model.trains import Course, RollingStock
from otbridge.model.two_way import TwoWayTrack
from otbridge.model.validate import require_simulable, stays_on_track
from otbridge.simulator.build.rows import Names, Tables, call_rows, delay_rule, given
from otbridge.simulator.build.track import CompiledGraph, TrackBuilder
from otbridge.simulator.kernel import records
from otbridge.simulator.kernel.records import NEVER, World
from otbridge.support.jit.records import NONE, Records, copy_of, rows, table

_ROUTE_MODES = {
    RouteMode.AUTOMATIC: records.AUTOMATIC,
    RouteMode.ALLOWED: records.ALLOWED,
    RouteMode.RESERVED: records.RESERVED,
}
DEADLOCK_GUARDS = {"full": records.FULL_GUARD, "direction": records.DIRECTION_GUARD, "none": records.NO_GUARD}
_BRAKE_RESERVE_MS2 = 0.1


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
        self.signals = [route.signal_id(route_id) for route_id, route in model.routes.items()]

        self._tables = Tables()
        self._stocks: dict[tuple[str | None, float | None], tuple[int, int]] = {}
        self._efforts: list[float] = []
        self._route_use_count = self._claim_count = self.most_events_in_a_step = 0
        track, graphs = TrackBuilder(model, self._tables, self.routes, self.sections), dict[RouteGraph, CompiledGraph]()
        for course, route_graph in zip(model.courses, self.route_graphs, strict=True):
            if route_graph not in graphs:
                length_m, speed_type = model.length_m(course) or 0.0, model.speed_type(course)
                graphs[route_graph] = track.add_route_graph(route_graph, length_m, speed_type)
            self._add_train(course, route_graph, graphs[route_graph])
        self.world = self._world(track.two_way)
        """The state before a run, with no random delays. Simulations copy it."""
        del self._tables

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

    def _stock(self, course: Course, stock: RollingStock) -> tuple[int, int]:
        """Its row of `stocks`, and its first row of `brakes`."""
        key, rows = (course.rolling_stock, self.model.top_speed_kmh(course)), self._tables.rows
        if key not in self._stocks:
            self._stocks[key] = len(rows["stocks"]), len(rows["brakes"])
            rows["stocks"].append(stock_row(stock, key[1] or 0, self._efforts))
            rows["brakes"] += [{"below_ms": high, "rate": rate} for _, high, rate in stock.braking_bands]
        return self._stocks[key]

    def _dynamics(self, course: Course, stock: RollingStock, graph: CompiledGraph) -> dict[str, Any]:
        row, first_brake = self._stock(course, stock)
        feels_gradients = self.model.simulation.mass == "spread" and graph.gradients != (0, 0)
        steepest_fall = graph.gradients[0] if feels_gradients else 0.0
        return {
            "stock": row,
            "first_brake": first_brake,
            "weakest_braking": min(stock.deceleration_ms2(low, steepest_fall) for low, _, _ in stock.braking_bands),
            "braking_per_gradient": slope_deceleration_ms2(1.0, stock.rotating_mass_factor) if feels_gradients else 0.0,
            "brake_reserve": _BRAKE_RESERVE_MS2 if feels_gradients or stock.braking_kmh_ms2 else 0.0,
        }

    def _add_train(self, course: Course, route_graph: RouteGraph, graph: CompiledGraph) -> None:
        stock, rotation = self.model.rolling_stock[course.rolling_stock or ""], self._rotation(course)
        calls = call_rows(
            self.model.timetable(course), route_graph, stock.reversal_s, stays=rotation["successor"] != NONE
        )
        for call in calls:
            call["station"] = self.stations[call["station"]]
        call_span, category = self._tables.span("call", "calls", calls), self.model.category_of(course)
        self._tables.rows["trains"].append(
            call_span
            | dict.fromkeys(("next_call", "next_to_locate"), call_span["first_call"])
            | {
                "creation_time": (course.appears or 0) + course.entry_delay_s,
                "due_time": course.appears or 0,
                "inactive": not self.model.runs(course),
                "entry_delay_s": course.entry_delay_s,
            }
        )
        self._tables.rows["specs"].append(
            graph.spans
            | rotation
            | self._dynamics(course, stock, graph)
            | delay_rule("late", category.entry_delay)
            | delay_rule("dwell", category.dwell_delay)
            | {
                "first_permit": self._route_use_count,
                "first_claim": self._claim_count,
                "weight": category.weight,
                "entry_speed_ms": course.entry_speed_kmh / 3.6,
            }
        )
        self._route_use_count += len(route_graph.route_uses)
        self._claim_count += graph.claim_count
        # A generous bound: every event of the train's whole run.
        self.most_events_in_a_step += 5 * (graph.part_count + len(route_graph.route_uses)) + 3 * len(calls) + 16

    def _rotation(self, course: Course) -> dict[str, Any]:
        model = self.model
        previous, onward = model.previous_course(course), model.next_course(course)
        return {
            "predecessor": self.trains[previous.id] if previous else NONE,
            "successor": self.trains[onward.id] if onward else NONE,
            "turnround_s": model.turnround_s(course),
            "keeps_platform": bool(onward and stays_on_track(model.route_graph(course), model.route_graph(onward))),
        }

    def _trains(self, route_uses: Records) -> Records:
        courses, specs = self.model.courses, table(records.TRAIN_SPEC, self._tables.rows["specs"])
        for index in np.argsort([course.start or 0 for course in courses], kind="stable"):
            if (successor := specs["successor"][index]) != NONE:
                stations = route_uses["stations_behind"][specs["end_route_use"][index] - 1]
                specs["stations_before"][successor] = specs["stations_before"][index] + stations
        # A train has as many rows of `steps` as of `permits`: one for each of its route uses.
        in_steps = ("first_step", "end_step", "head", "tail", "freed", "rear", "end_clear", "end_known")
        cursors = dict.fromkeys(in_steps, specs["first_permit"])
        cursors |= dict.fromkeys(("freed_claim", "end_claim"), specs["first_claim"])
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
            self._tables.rows["trains"],
            vehicle_ready=-NEVER,
            **dict.fromkeys(("asked_at", "stops_at_m"), NEVER),
            **dict.fromkeys(("blocked_section", "blocked_by", "platform"), NONE),
            spec=specs,
            path=rows(records.PATH, len(courses), overlap=NONE, **cursors),
            commands=commands,
            decision=rows(records.DECISION, 1, wait=rows(records.WAIT, 1, until=NEVER, train=NONE), **undecided),
        )

    def _sections(self) -> Records:
        names, shared = self.sections.listed, self.model.signalling.shared_sections
        plain = self.model.network.plain_sections if self._tables.rows["overlaps"] else frozenset()
        kinds = {"is_plain": [name in plain for name in names], "is_shared": [name in shared for name in names]}
        return rows(records.SECTION, len(names), owner=NONE, last_claim=NONE, **kinds)

    def _world(self, two_way: TwoWayTrack) -> World:
        model, settings, count = self.model, self.model.simulation, len(self.trains)
        route_uses = table(records.ROUTE_USE, self._tables.rows["route_uses"])
        trains = self._trains(route_uses)
        closures = [
            {"section": self.sections[section], "start": given(closure.start, -NEVER), "end": given(closure.end, NEVER)}
            for closure in model.closures
            for section in closure.sections
        ]
        calls = table(
            records.CALL,
            self._tables.rows["calls"],
            position_m=math.nan,
            arrived_at=NEVER,
            left_at=NEVER,
            first_connection=NONE,
        )
        for column in ("arrival", "departure", "dwell_s"):
            calls[f"booked_{column}"] = calls[column]
        return World(
            routes=table(records.ROUTE, self._tables.rows["routes"]),
            parts=table(records.PART, self._tables.rows["parts"]),
            overlaps=table(records.OVERLAP, self._tables.rows["overlaps"]),
            stands=table(records.STAND, self._tables.rows["stands"]),
            pieces=table(records.PIECE, self._tables.rows["pieces"]),
            points=table(records.POINT, self._tables.rows["points"]),
            route_uses=route_uses,
            lists=np.array(self._tables.lists, np.int32),
            stocks=table(STOCK, self._tables.rows["stocks"]),
            efforts=np.array(self._efforts, np.float64),
            brakes=table(records.BRAKE, self._tables.rows["brakes"]),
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
                route_request_s=settings.route_request_s,
                mass_is_spread=settings.mass == "spread",
                deadlock_guard=DEADLOCK_GUARDS[settings.deadlock_guard],
                route_mode=_ROUTE_MODES[settings.route_mode],
            ),
            quirks=rows(records.QUIRKS, 1),
            outbox=rows(records.OUTBOX, 1),
            guard=rows(records.GUARD, 1, seeks_dead_ends=two_way.has_dead_ends),
            lookahead=rows(records.LOOKAHEAD, 1),
            trains=trains,
            steps=rows(records.STEP, self._route_use_count),
            calls=calls,
            permits=rows(records.PERMIT, self._route_use_count, first_wait=NONE),
            sections=self._sections(),
            claims=rows(records.CLAIM, self._claim_count),
            zones=rows(records.ZONE, 0),
            first_zones=np.full(len(self.routes), NONE, np.int32),
            connections=rows(records.CONNECTION, 0),
            pending=np.argsort(trains["creation_time"], kind="stable").astype(np.int32),
            active=np.zeros(count, np.int32),
            queue=np.zeros(count, np.int32),
            search_trains=rows(records.SEARCH_TRAIN, count),
            moves=rows(records.MOVE, records.MOST_MOVES if two_way.guarded else 0),
            positions=np.zeros(records.POSITIONS_REMEMBERED if two_way.guarded else 0, np.uint64),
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
