"""The model: one railway, shared by policies, simulator and importers. Any part of it may be missing."""

from collections import defaultdict
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from otbridge.model.incidents import Closure, Halt, SlowOrder
from otbridge.model.table import Clock, Name, Names, NotNegative, Table
from otbridge.model.track import Route, Station, TimingPoint
from otbridge.model.trains import Category, Course, RollingStock
from otbridge.model.ways import Ways, ways_of_itineraries, ways_through_stations
from otbridge.support.errors import InputError, suggestion

FORMAT_VERSION = 1
_NO_CATEGORY = Category.model_construct()


class RouteMode(StrEnum):
    """Who reserves routes. It must match OpenTrack's setting."""

    AUTOMATIC = "automatic"
    ALLOWED = "allowed"
    RESERVED = "reserved"


class Part(StrEnum):
    """What a policy can ask of the model."""

    TIMETABLE = "courses with timetables"
    TIMES = "planned times"
    ROUTES = "routes with lengths that lead through the courses' stations"
    TOP_SPEEDS = "trains' top speeds"
    DYNAMICS = "rolling stock with length, mass and tractive effort"


class Settings(Table):
    start: Clock | None = None
    end: Clock | None = None
    run_out_s: NotNegative = 4 * 3600
    step_s: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    route_mode: RouteMode = RouteMode.AUTOMATIC
    route_setting_s: NotNegative = 6.0
    route_release_s: NotNegative = 5.0
    throat_release_s: NotNegative | None = None
    supplement_percent: NotNegative | None = None


class Stretch(NamedTuple):
    """Track from an offset in one route to an offset in the same or a later one."""

    start_route: str
    start_offset_m: float
    end_route: str
    end_offset_m: float


class Model(Table):
    format: Literal[1] = 1
    name: str = "model"
    description: str = ""
    assumed: tuple[str, ...] = ()
    simulation: Settings = Field(default_factory=Settings)
    categories: dict[Name, Category] = Field(default_factory=dict)
    rolling_stock: dict[Name, RollingStock] = Field(default_factory=dict)
    stations: dict[Name, Station] = Field(default_factory=dict)
    routes: dict[Name, Route] = Field(default_factory=dict)
    itineraries: dict[Name, Names] = Field(default_factory=dict)
    courses: tuple[Course, ...] = ()
    closures: tuple[Closure, ...] = ()
    slow_orders: tuple[SlowOrder, ...] = ()
    halts: tuple[Halt, ...] = ()
    policies: dict[str, dict[str, Any]] = Field(default_factory=dict)

    def changed(self, **changes: Any) -> "Model":
        """A copy with other values for some keys; those of `[simulation]` may be named directly."""
        settings = {key: changes.pop(key) for key in Settings.model_fields if key in changes}
        if settings:
            changes["simulation"] = self.simulation.model_dump(exclude_unset=True) | settings
        return Model.model_validate({key: getattr(self, key) for key in self.model_fields_set} | changes)

    def with_route_mode(self, name: str) -> "Model":
        if name.lower() not in list(RouteMode):
            raise InputError(f"The route mode is one of {', '.join(RouteMode)}, not '{name}'.")
        return self.changed(route_mode=name)

    @cached_property
    def course_by_id(self) -> dict[str, Course]:
        return {course.id: course for course in self.courses}

    @cached_property
    def start_time(self) -> float:
        if self.simulation.start is not None:
            return self.simulation.start
        starts = [course.appears for course in self.courses if course.appears is not None]
        return max(min(starts, default=0.0), 0.0)

    def category_of(self, course: Course | None) -> Category:
        return self.categories.get((course and course.category) or "", _NO_CATEGORY)

    def stock_of(self, course: Course | None) -> RollingStock | None:
        return self.rolling_stock.get((course and course.rolling_stock) or "")

    def top_speed_kmh(self, course: Course | None) -> float | None:
        stock = self.stock_of(course)
        known = [speed for speed in (course and course.max_speed_kmh, stock and stock.max_speed_kmh) if speed]
        return min(known, default=None)

    def length_m(self, course: Course | None) -> float | None:
        stock = self.stock_of(course)
        return stock.length_m if stock else None

    def has(self, part: Part) -> bool:
        """Whether at least one course has it. Trains that lack it take no part in a policy."""
        return any(self._course_has(course, part) for course in self.courses)

    def _course_has(self, course: Course, part: Part) -> bool:
        match part:
            case Part.TIMETABLE:
                return bool(course.timetable)
            case Part.TIMES:
                return sum(entry.time_in is not None for entry in course.timetable) > 1
            case Part.ROUTES:
                return any(self.routes[route].length for route in self.ways(course).main)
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
        """Refuse an ID that the model does not know, if it knows any of that kind."""
        for kind, name, known in (("course", train, self.course_by_id), ("station", station, self.stations)):
            if name is not None and known and name not in known:
                raise InputError(f"model '{self.name}' has no {kind} '{name}'.{suggestion(name, known)}")

    def ways(self, course: Course) -> Ways:
        """The routes that the course may take: its itineraries or, with none, all that lead through its stations."""
        calls = tuple((entry.station, entry.stops, entry.tracks) for entry in course.timetable)
        key = (course.itineraries, calls, self.length_m(course))
        if key not in self._ways:
            if course.itineraries:
                named = [self.itineraries.get(name, ()) for name in course.itineraries]
                self._ways[key] = ways_of_itineraries(self.routes, named)
            else:
                self._ways[key] = ways_through_stations(self.routes, self._origins, course.timetable, key[2])
        return self._ways[key]

    @cached_property
    def _ways(self) -> dict[object, Ways]:
        return {}

    @cached_property
    def _origins(self) -> dict[str, list[str]]:
        """The routes on which a course can start at each station: those that leave it, else those within it."""
        leaving: dict[str, list[str]] = {}
        within: dict[str, list[str]] = {}
        for route_id, route in self.routes.items():
            if route.from_station:
                leaving.setdefault(route.from_station, []).append(route_id)
            for point in route.stations:
                within.setdefault(point.station, []).append(route_id)
        return within | leaving

    @cached_property
    def passing_places(self) -> frozenset[str]:
        """The stations where trains from one neighbour have more than one track between them."""
        tracks: dict[tuple[str, str], set[str]] = defaultdict(set)
        for ways in dict.fromkeys(self.ways(course) for course in self.courses):
            along = [self.routes[route].from_station or "" for route in ways.main[:1]]
            along += [point.station for route in ways.main for point in self.routes[route].stations]
            for before, station in pairwise(along):
                tracks[before, station].update(self._track(route, point) for route, point in ways.at[station].items())
        for route_id, route in self.routes.items():
            for after in route.next:
                for point in self.routes[after].stations[:1]:
                    tracks[route_id, point.station].add(self._track(after, point))
        return frozenset(station for (_, station), names in tracks.items() if len(names) > 1)

    def _track(self, route_id: str, point: TimingPoint) -> str:
        """Routes from different tracks that end in the same block do not make that block's halt a passing place."""
        return point.track or self.routes[route_id].parts(route_id)[-1][0]

    def stretches_at(self, from_km: float, to_km: float, line: str | None = None) -> list[Stretch]:
        """The part of each route, in both directions, that lies between two kilometres."""
        low, high = sorted((from_km, to_km))
        found = []
        for route_id, route in self.routes.items():
            if route.km is None or route.km[0] == route.km[1] or line not in (None, route.line):
                continue
            scale = route.length / (route.km[1] - route.km[0])
            first, last = sorted(round((km - route.km[0]) * scale, 1) for km in (low, high))
            if first <= route.length and last > 0 and (first < route.length or low == high):
                found.append(Stretch(route_id, max(first, 0.0), route_id, min(last, route.length)))
        return found
