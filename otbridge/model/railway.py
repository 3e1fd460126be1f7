"""The model: one railway, shared by policies, simulator and importers. Any part of it may be missing."""

from collections import defaultdict
from collections.abc import Mapping
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from pydantic import Field, model_validator

from otbridge.model.calls import station_of
from otbridge.model.delays import Steps
from otbridge.model.incidents import SlowOrder, TrackClosure, UnplannedStop
from otbridge.model.paths.itineraries import graph_of_itineraries
from otbridge.model.paths.network import Network
from otbridge.model.paths.pathfinding import graph_through_stations
from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.rotations import Rotation, Turnround, turnrounds_of
from otbridge.model.schema import Name, Names, Schema
from otbridge.model.service_day import RunTimes, after
from otbridge.model.settings import RouteMode, SimulationSettings
from otbridge.model.signalling.layout import RunningTrain, SignallingLayout
from otbridge.model.track import Route, Station, TimingPoint
from otbridge.model.trains import Category, Course, RollingStock, TimetableEntry
from otbridge.support.errors import InputError, suggestion

FORMAT_VERSION = 1
_NO_CATEGORY = Category.model_construct()
_CACHES_OF_TIMES = ("course_by_id", "start_time", "run_times", "_without_scripts", "_timetables", "_graphs_by_course")
"""The cached properties of a model that depend on its planned times."""


class Part(StrEnum):
    """What a policy can ask of the model."""

    TIMETABLE = "courses with timetables"
    TIMES = "planned times"
    ROUTES = "routes with lengths that lead through the courses' stations"
    TOP_SPEEDS = "trains' top speeds"
    DYNAMICS = "rolling stock with length, mass and tractive effort"


class Stretch(NamedTuple):
    """Track from an offset in one route to an offset in the same or a later one."""

    start_route: str
    """The route in which the stretch starts."""
    start_offset_m: float
    """The distance from the start of `start_route`."""
    end_route: str
    """The route in which the stretch ends."""
    end_offset_m: float
    """The distance from the start of `end_route`."""


def _with_named_delays(name: str, category: Any, distributions: dict[str, Any]) -> Any:
    """The category's table, with each name of a distribution replaced by that distribution's steps."""
    if not isinstance(category, dict):
        return category
    for key in ("entry_delay", "dwell_delay"):
        if isinstance(wanted := category.get(key), str):
            if wanted not in distributions:
                hint = suggestion(wanted, distributions)
                raise ValueError(f"categories.{name}.{key}: there is no distribution '{wanted}'.{hint}")
            category = category | {key: {"steps": distributions[wanted]}}
    return category


class Model(Schema):
    """A railway with its trains. Its fields are the keys of its TOML file."""

    format: Literal[1] = 1
    """The version of the file's format."""
    name: str = "model"
    """What reports call the model. Default: the file's name."""
    description: str = ""
    """Free text, for whoever reads the file."""
    assumed: tuple[str, ...] = ()
    """What an import had to assume, in sentences. `check` shows them."""
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    """The settings of a run."""
    distributions: dict[Name, Steps] = Field(default_factory=dict)
    """Delay distributions by name, each a list of steps, which a category can name."""
    categories: dict[Name, Category] = Field(default_factory=dict)
    """Kinds of train by name, with their weights and random delays."""
    rolling_stock: dict[Name, RollingStock] = Field(default_factory=dict)
    """Whole trains by name."""
    stations: dict[Name, Station] = Field(default_factory=dict)
    """Stations by their ID, which is the abbreviation that OpenTrack sends."""
    routes: dict[Name, Route] = Field(default_factory=dict)
    """Routes that are written out, by ID. Lines expand to further ones."""
    itineraries: dict[Name, Names] = Field(default_factory=dict)
    """Lists of routes by name, for courses whose paths are not found from their stations."""
    courses: tuple[Course, ...] = ()
    """The trains' journeys."""
    rotations: tuple[Rotation, ...] = ()
    """Which vehicle works which courses in turn."""
    closures: tuple[TrackClosure, ...] = ()
    """Track that is closed."""
    slow_orders: tuple[SlowOrder, ...] = ()
    """Limits that are lower than the line's, for all trains."""
    halts: tuple[UnplannedStop, ...] = ()
    """Trains that stand on the line for a while. Policies are not shown these."""
    policies: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """This model's defaults for a policy's parameters, by the policy's name."""

    @model_validator(mode="before")
    @classmethod
    def _resolve_named_delays(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("categories"), dict):
            return given
        named = given.get("distributions")
        categories = {
            name: _with_named_delays(name, category, named if isinstance(named, dict) else {})
            for name, category in given["categories"].items()
        }
        return given | {"categories": categories}

    def __repr__(self) -> str:
        counts = f"{len(self.stations)} stations, {len(self.routes)} routes, {len(self.courses)} courses"
        return f"<Model {self.name}: {counts}>"

    __str__ = __repr__

    def changed(self, **changes: Any) -> "Model":
        """A copy with other values for some keys. The keys of `[simulation]` may be named directly."""
        settings = {key: changes.pop(key) for key in SimulationSettings.model_fields if key in changes}
        if settings:
            changes["simulation"] = self.simulation.model_dump(exclude_unset=True) | settings
        model = Model.model_validate({key: getattr(self, key) for key in self.model_fields_set} | changes)
        if "routes" not in changes:  # finding paths is the slowest part of loading a large model
            vars(model).update(network=self.network, _graphs_by_key=self._graphs_by_key)
        return model

    def with_course(self, course: Course, **changes: Any) -> "Model":
        """A copy with one more course, for a run under way. The other courses keep their route graphs."""
        model = self.changed(courses=[*self.courses, course], **changes)
        model._graphs_by_course.update({old.id: (old, self.route_graph(old)) for old in self.courses})
        return model

    def with_times(self, courses: Mapping[str, Course], start: float | None = None) -> "Model":
        """A copy in which these courses have other planned times. The copy shares what times do not affect."""
        settings = self.simulation if start is None else self.simulation.model_copy(update={"start": start})
        shared = {
            "network": self.network,
            "_graphs_by_key": self._graphs_by_key,
            "turnround_after": self.turnround_after,
            "sections_by_route": self.sections_by_route,
            "signalling": self.signalling,
        }
        retimed = tuple(courses.get(course.id, course) for course in self.courses)
        model = self.model_copy(update={"courses": retimed, "simulation": settings})
        for name in _CACHES_OF_TIMES:
            vars(model).pop(name, None)
        vars(model).update(shared, retimed_from=self.retimed_from or self)
        return model

    @cached_property
    def retimed_from(self) -> "Model | None":
        """The original model, if `with_times` made this one."""
        return None

    @property
    def as_planned(self) -> "Model":
        """The model without what no dispatcher could know beforehand: scripted halts and entry delays."""
        return self._without_scripts or self

    @cached_property
    def _without_scripts(self) -> "Model | None":
        if not self.halts and not any(course.entry_delay_s for course in self.courses):
            return None
        courses = [course.changed(entry_delay_s=0) if course.entry_delay_s else course for course in self.courses]
        return self.changed(halts=(), courses=courses)

    def with_route_mode(self, name: str) -> "Model":
        if name.lower() not in list(RouteMode):
            raise InputError(f"The route mode is one of {', '.join(RouteMode)}, not '{name}'.")
        return self.changed(route_mode=name)

    @cached_property
    def course_by_id(self) -> dict[str, Course]:
        return {course.id: course for course in self.courses}

    @cached_property
    def station_ids(self) -> frozenset[str]:
        """All stations, including those that only a route or a timetable names."""
        timed = (point.station for route in self.routes.values() for point in route.stations)
        called = (entry.station for course in self.courses for entry in course.timetable)
        return frozenset([*self.stations, *timed, *called])

    @cached_property
    def start_time(self) -> float:
        if self.simulation.start is not None:
            return self.simulation.start
        starts = [course.appears for course in self.courses if course.appears is not None]
        return max(min(starts, default=0.0), 0.0)

    @cached_property
    def run_times(self) -> RunTimes:
        end = self.simulation.end
        last = max(
            (course.timetable[-1].time_in or course.start or 0 for course in self.courses if course.timetable),
            default=0,
        )
        return RunTimes(self.start_time, None if end is None else after(end, self.start_time), last)

    def runs(self, course: Course) -> bool:
        """Whether the course runs. A course that starts before the start time does not."""
        return course.start is None or course.start >= self.start_time

    @cached_property
    def turnround_after(self) -> dict[str, Turnround]:
        """The turnrounds by the ID of the arriving course."""
        return {turnround.arriving: turnround for turnround in turnrounds_of(self.rotations, self.courses)}

    @cached_property
    def turnround_before(self) -> dict[str, Turnround]:
        """The turnrounds by the ID of the leaving course."""
        return {turnround.leaving: turnround for turnround in self.turnround_after.values()}

    def next_course(self, course: Course | None) -> Course | None:
        """The course that the same vehicle works next, if any."""
        turnround = self.turnround_after.get(course.id) if course else None
        return self.course_by_id.get(turnround.leaving) if turnround else None

    def previous_course(self, course: Course | None) -> Course | None:
        """The course that the same vehicle works before, if any."""
        turnround = self.turnround_before.get(course.id) if course else None
        return self.course_by_id.get(turnround.arriving) if turnround else None

    def turnround_s(self, course: Course) -> float:
        """The least time from the vehicle's arrival to the course's start, including the time to change ends."""
        previous, stock = self.previous_course(course), self.stock_of(course)
        if previous is None:
            return 0.0
        last_routes, first_routes = self.route_graph(previous).main[-1:], self.route_graph(course).starts
        keeps_direction = any(first in self.routes[last].next for last in last_routes for first in first_routes)
        reversal_s = 0.0 if keeps_direction or stock is None else stock.reversal_s
        return max(self.turnround_before[course.id].least_s, reversal_s)

    def station_name(self, station: str) -> str:
        """The name to show: the station's full name, or else its ID."""
        name = self.stations[station].name if station in self.stations else ""
        return name or station

    def category_of(self, course: Course | None) -> Category:
        return self.categories.get((course and course.category) or "", _NO_CATEGORY)

    def stock_of(self, course: Course | None) -> RollingStock | None:
        return self.rolling_stock.get((course and course.rolling_stock) or "")

    def top_speed_kmh(self, course: Course | None) -> float | None:
        stock = self.stock_of(course)
        known = [speed for speed in (course and course.max_speed_kmh, stock and stock.max_speed_kmh) if speed]
        return min(known, default=None)

    def speed_type(self, course: Course | None) -> str | None:
        """The kind of train whose speed limits hold for the course; None for the ordinary limits."""
        stock = self.stock_of(course)
        return (course.speed_type if course else None) or (stock.speed_type if stock else None)

    def length_m(self, course: Course | None) -> float | None:
        stock = self.stock_of(course)
        return stock.length_m if stock else None

    def has(self, part: Part) -> bool:
        """Whether at least one course has this part. Trains that lack the part are left out by a policy."""
        return any(self._course_has(course, part) for course in self.courses)

    def _course_has(self, course: Course, part: Part) -> bool:
        match part:
            case Part.TIMETABLE:
                return bool(course.timetable)
            case Part.TIMES:
                return sum(entry.time_in is not None for entry in course.timetable) > 1
            case Part.ROUTES:
                return any(self.routes[route].length for route in self.route_graph(course).main)
            case Part.TOP_SPEEDS:
                return self.top_speed_kmh(course) is not None
            case Part.DYNAMICS:
                stock = self.stock_of(course)
                return stock is not None and not stock.lacks()

    def require_parts(self, *parts: Part) -> None:
        if missing := [part.value for part in parts if not self.has(part)]:
            advice = "Give one with --model." if self == Model() else f"Model '{self.name}' lacks that."
            if self.routes and not any(route.length for route in self.routes.values()):
                advice += " To learn lengths and speeds from a run, record it with `otbridge run --positions`."
            raise InputError(f"it needs a model with {', and '.join(missing)}. {advice}")

    def require(self, *, train: str | None = None, station: str | None = None) -> None:
        """Refuse an unknown ID, unless the model lists no IDs of that kind at all."""
        station = station and station_of(station, self.stations)
        for kind, name, known in (("course", train, self.course_by_id), ("station", station, self.stations)):
            if name is not None and known and name not in known:
                raise InputError(f"model '{self.name}' has no {kind} '{name}'.{suggestion(name, known)}")

    def route_graph(self, course: Course) -> RouteGraph:
        """The routes that the course may take: its itineraries, or else the quickest paths through its stations."""
        known = self._graphs_by_course.get(course.id)
        if known is None or known[0] is not course:
            known = self._graphs_by_course[course.id] = (course, self._find_route_graph(course))
        return known[1]

    def _find_route_graph(self, course: Course) -> RouteGraph:
        timetable = self._timetable_with_turnround_stop(course)
        length_m, top_speed_kmh = self.length_m(course), self.top_speed_kmh(course)
        itineraries = tuple(self.itineraries.get(name, ()) for name in course.itineraries)
        calls = tuple((entry.station, entry.stops, entry.tracks) for entry in timetable)
        key = (itineraries, calls, length_m, top_speed_kmh, self.speed_type(course))
        if key not in self._graphs_by_key:
            if itineraries:
                spec = graph_of_itineraries(self.routes, itineraries)
            else:
                spec = graph_through_stations(self.network, timetable, length_m, top_speed_kmh)
            self._graphs_by_key[key] = RouteGraph(self.network, spec, [entry.station for entry in timetable], length_m)
        return self._graphs_by_key[key]

    def _timetable_with_turnround_stop(self, course: Course) -> tuple[TimetableEntry, ...]:
        """The course's timetable, ending in a stop if the vehicle may go on as another course."""
        timetable = course.timetable
        if len(timetable) < 2 or not self.rotations:
            return timetable
        goes_on = course.id in self.turnround_after or timetable[-1].station in self._turnround_stations
        return (*timetable[:-1], timetable[-1].as_stop()) if goes_on else timetable

    def timetable(self, course: Course) -> tuple[TimetableEntry, ...]:
        """The course's timetable, with a stop wherever the train changes ends or turns round."""
        known = self._timetables.get(course.id)
        if known is None or known[0] is not course:
            entries = zip(self._timetable_with_turnround_stop(course), self.route_graph(course).calls, strict=True)
            timetable = tuple(entry.as_stop() if waypoint.turns else entry for entry, waypoint in entries)
            known = self._timetables[course.id] = (course, timetable)
        return known[1]

    @cached_property
    def _timetables(self) -> dict[str, tuple[Course, tuple[TimetableEntry, ...]]]:
        return {}

    @cached_property
    def _turnround_stations(self) -> set[str | None]:
        return {rotation.station for rotation in self.rotations}

    @cached_property
    def _graphs_by_key(self) -> dict[object, RouteGraph]:
        """Courses with equal itineraries, calls, length, top speed and speed type share one route graph."""
        return {}

    @cached_property
    def _graphs_by_course(self) -> dict[str, tuple[Course, RouteGraph]]:
        return {}

    @cached_property
    def sections_by_route(self) -> dict[str, tuple[str, ...]]:
        return {name: tuple(section for section, _ in route.parts(name)) for name, route in self.routes.items()}

    @cached_property
    def network(self) -> Network:
        return Network(self.routes)

    @cached_property
    def signalling(self) -> SignallingLayout:
        return SignallingLayout(self.network, self.simulation, self._running_trains)

    def _running_trains(self) -> set[RunningTrain]:
        return {
            RunningTrain(self.route_graph(course), stock, self.top_speed_kmh(course) or 0.0, self.speed_type(course))
            for course in self.courses
            if (stock := self.stock_of(course))
        }

    @cached_property
    def track_lengths_m(self) -> dict[tuple[str, str], float]:
        """Usable lengths by station and track, in the order of the routes. 0 where the length is not known."""
        points = (point for route in self.routes.values() for point in route.stations if point.track)
        return {(point.station, point.track or ""): point.track_length_m or 0.0 for point in points}

    @cached_property
    def passing_places(self) -> frozenset[str]:
        """The stations where trains from the same neighbour have a choice of track."""
        tracks: dict[tuple[str, str], set[str]] = defaultdict(set)
        for route_graph in dict.fromkeys(self.route_graph(course) for course in self.courses):
            for before, waypoint in pairwise(route_graph.waypoints):
                names = (self._track_name(route_use.route, point) for route_use, point in waypoint.points.items())
                tracks[before.station, waypoint.station].update(names)
        for route_id, route in self.routes.items():
            for onward in route.next:
                if self.routes[onward].stations and not self.routes[onward].for_turning:
                    point = self.routes[onward].stations[0]
                    tracks[route_id, point.station].add(self._track_name(onward, point))
        return frozenset(station for (_, station), names in tracks.items() if len(names) > 1) - self.fixed_order_places

    @cached_property
    def fixed_order_places(self) -> frozenset[str]:
        return frozenset(name for name, station in self.stations.items() if not station.order_changeable)

    def _track_name(self, route_id: str, point: TimingPoint) -> str:
        """The station track, or else the route's last section. So routes that merge at a halt give no choice."""
        return point.track or self.routes[route_id].parts(route_id)[-1][0]

    def stretches_at(self, from_km: float, to_km: float, line: str | None = None) -> list[Stretch]:
        """The part of each route, in both directions, that lies between two kilometres."""
        low, high = sorted((from_km, to_km))
        stretches = []
        for route_id, route in self.routes.items():
            if route.km is None or route.km[0] == route.km[1] or line not in (None, route.line):
                continue
            scale = route.length / (route.km[1] - route.km[0])
            first, last = sorted(round((km - route.km[0]) * scale, 1) for km in (low, high))
            if first <= route.length and last > 0 and (first < route.length or low == high):
                stretches.append(Stretch(route_id, max(first, 0.0), route_id, min(last, route.length)))
        return stretches
