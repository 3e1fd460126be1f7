"""An unfinished model. Each file gives one draft. When drafts are joined, the values of the earlier draft win."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from otbridge.importers.report import FileReport
from otbridge.model.files.toml import model_tables, require_sound
from otbridge.model.railway import Model
from otbridge.model.service_day import after
from otbridge.model.validate import ModelError, ModelProblem, why_no_turnround
from otbridge.support.clock import format_time
from otbridge.support.errors import causes

Plain = dict[str, Any]
"""A part of a model as plain data, with the keys of the TOML file."""
_DETAILS_OF_CALLS = ("dwell_s", "use_departure_time", "tracks", "km")
_TABLES_BY_ID = ("stations", "routes", "rolling_stock", "categories", "itineraries", "distributions")


def known(**values: Any) -> Plain:
    """The given values, without those that are None or empty."""
    return {key: value for key, value in values.items() if value is not None and value != [] and value != ""}


def route_length_m(route: Plain) -> float:
    return float(sum(length for _, length in route.get("sections", ())) or route.get("length_m") or 0)


def _renamed(value: Any, names: Mapping[str, str], *, keys_too: bool = False) -> Any:
    if isinstance(value, dict):
        items = {key: _renamed(item, names, keys_too=keys_too) for key, item in value.items()}
        return _with_keys_renamed(items, names) if keys_too else items
    if isinstance(value, list | tuple):
        return [_renamed(item, names, keys_too=keys_too) for item in value]
    return names.get(value, value) if isinstance(value, str) else value


def _with_keys_renamed(table: Plain, names: Mapping[str, str]) -> Plain:
    return {names.get(key, key): value for key, value in table.items()}


def _rename_in(table: Plain, key: str, names: Mapping[str, str]) -> None:
    if key in table:
        table[key] = _renamed(table[key], names)


@dataclass
class Draft:
    report: FileReport = field(default_factory=FileReport)
    stations: dict[str, Plain] = field(default_factory=dict)
    routes: dict[str, Plain] = field(default_factory=dict)
    rolling_stock: dict[str, Plain] = field(default_factory=dict)
    categories: dict[str, Plain] = field(default_factory=dict)
    itineraries: dict[str, list[str]] = field(default_factory=dict)
    distributions: dict[str, list[tuple[float, float, float]]] = field(default_factory=dict)
    courses: dict[str, Plain] = field(default_factory=dict)
    turnrounds: list[tuple[str, str]] = field(default_factory=list)
    """Pairs of courses that one vehicle works in turn. Impossible pairs are left out when the model is built."""
    stock_categories: dict[str, str] = field(default_factory=dict)
    """By rolling stock: the category of the courses that name none."""
    stock_speed_types: dict[str, list[str]] = field(default_factory=dict)
    """By rolling stock: the speed types that a file names, by precedence. One is chosen when all routes are known."""
    course_speed_types: dict[str, list[str]] = field(default_factory=dict)
    """The same by course."""
    railml_speed_types: set[str] = field(default_factory=set)
    """The types that railML's tracks give. A course takes the type that is named like its category."""
    speed_profile_names: dict[str, str] = field(default_factory=dict)
    """By railML's ID. A timetable that was imported without the tracks knows its types only by ID."""
    ordinary_speed_types: set[str] = field(default_factory=set)
    """The types whose limits are the ordinary limits."""
    signal_names: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The signals at each route's start and end. They help to recognise the route in another file."""
    modes: dict[str, str] = field(default_factory=dict)
    """By category: rail, metro or tram."""
    has_distant_signals: bool = False
    rest: Plain = field(default_factory=dict)
    """The other tables of a given model, such as its rotations and policies."""
    assumed: list[str] = field(default_factory=list)
    _repeats_of_number: Counter[str] = field(default_factory=Counter)

    def __bool__(self) -> bool:
        return any((self.stations, self.routes, self.rolling_stock, self.distributions, self.courses))

    def add_model(self, model: Model) -> None:
        tables = model_tables(model)
        courses = {course.pop("id"): course for course in tables.pop("courses", ())}
        for course in model.courses:  # the tables have clock times as text
            for entry, table in zip(course.timetable, courses[course.id].get("timetable", ()), strict=True):
                table |= known(arrival=entry.arrival, departure=entry.departure)
        if "signalling" in model.simulation.model_fields_set:  # even the default must win over a file's signals
            tables.setdefault("simulation", {})["signalling"] = model.simulation.signalling
        keyed = {key: tables.pop(key, {}) for key in _TABLES_BY_ID}
        self.join(Draft(**keyed, courses=courses, assumed=tables.pop("assumed", []), rest=tables))

    def join(self, later: "Draft") -> None:
        for route_id, route in later.routes.items():
            self.add_route(route_id, route)
        for course_id, course in later.courses.items():
            self.add_course(course_id, **course)
        for key in (*set(_TABLES_BY_ID) - {"routes"}, "stock_categories", "signal_names", "modes"):
            for name, values in getattr(later, key).items():
                existing = getattr(self, key).setdefault(name, values)
                if isinstance(existing, dict):
                    existing.update(values | existing)
        self.turnrounds += later.turnrounds
        self.assumed += later.assumed
        self.stock_speed_types = later.stock_speed_types | self.stock_speed_types
        self.course_speed_types = later.course_speed_types | self.course_speed_types
        self.speed_profile_names = later.speed_profile_names | self.speed_profile_names
        self.railml_speed_types |= later.railml_speed_types
        self.ordinary_speed_types |= later.ordinary_speed_types
        self.has_distant_signals |= later.has_distant_signals
        self.rest = later.rest | self.rest

    def add_route(self, route_id: str, values: Plain) -> None:
        """Add a route, or fill the gaps of the route that has this ID."""
        existing = self.routes.setdefault(route_id, values)
        if existing is values:
            return
        if "length_m" in existing or "sections" in existing:
            values = {key: value for key, value in values.items() if key not in ("length_m", "sections")}
        onward = list(dict.fromkeys([*existing.get("next", ()), *values.get("next", ())]))
        points = {point["station"]: point for point in (*values.get("stations", ()), *existing.get("stations", ()))}
        existing.update(values | existing | known(next=onward, stations=list(points.values())))
        length_m = route_length_m(existing)
        if length_m:
            for point in existing.get("stations", ()):
                point["offset_m"] = min(point["offset_m"], length_m)
        existing.get("stations", []).sort(key=lambda point: point["offset_m"])

    def add_course(self, course_id: str, **values: Any) -> None:
        """Add a course, or fill the gaps of the course that has this ID. Calls are paired by station."""
        existing, values = self.courses.setdefault(course_id, {}), known(**values)
        others: dict[str, list[Plain]] = {}
        if "timetable" in existing:
            for entry in values.get("timetable", ()):
                others.setdefault(entry["station"], []).append(entry)
        for entry in existing.get("timetable", ()):
            other = others[entry["station"]].pop(0) if others.get(entry["station"]) else {}
            if "arrival" not in entry and "departure" not in entry:
                entry.update({key: other[key] for key in ("arrival", "departure") if key in other})
            entry.update({key: other[key] for key in _DETAILS_OF_CALLS if key in other and key not in entry})
        existing.update(values | existing)

    def rename_routes(self, names: Mapping[str, str]) -> None:
        for route_id, route in self.routes.items():
            _rename_in(route, "next", names)
            if route_id in names:
                route.pop("provisional_id", None)
        self.routes, self.itineraries = _with_keys_renamed(self.routes, names), _renamed(self.itineraries, names)
        self._rename_in_rest(names, ("slow_orders", "routes"), ("halts", "route"))

    def rename_stations(self, names: Mapping[str, str]) -> None:
        self.stations = _with_keys_renamed(self.stations, names)
        for route in self.routes.values():
            _rename_in(route, "from_station", names)
        points = (point for route in self.routes.values() for point in route.get("stations", ()))
        entries = (entry for course in self.courses.values() for entry in course.get("timetable", ()))
        for table in (*points, *entries):
            _rename_in(table, "station", names)
        self._rename_in_rest(names, ("closures", "between"), ("rotations", "station"))

    def rename_courses(self, names: Mapping[str, str]) -> None:
        self.courses = _with_keys_renamed(self.courses, names)
        self._rename_in_rest(names, ("rotations", "courses"), ("halts", "train"))

    def _rename_in_rest(self, names: Mapping[str, str], *places: tuple[str, str]) -> None:
        for listed, key in places:
            for table in self.rest.get(listed, ()):
                _rename_in(table, key, names)
        for params in self.rest.get("policies", {}).values():  # any value, or any key within a value, may be an ID
            params.update({key: _renamed(value, names, keys_too=True) for key, value in params.items()})

    def free_course_id(self, number: str) -> str:
        """An unused course ID for this train number. Journeys may share a number: the second gets `7 (2)`."""
        course_id = number
        while course_id in self.courses:
            self._repeats_of_number[number] += 1
            course_id = f"{number} ({self._repeats_of_number[number] + 1})"
        return course_id

    def note_shared_numbers(self) -> None:
        if self._repeats_of_number:
            count, example = self._repeats_of_number.total(), f"{next(iter(self._repeats_of_number))} (2)"
            self.assumed.append(
                f"{count} runs share their number with an earlier one, and have IDs such as '{example}'."
            )

    def add_timetable(self, place: str, course_id: str, entries: list[Plain], **values: Any) -> None:
        """Add a course with its calls. `place` says where they are in the file.

        A time that goes back by hours is on the next day. A time that goes back a little is left out.
        """
        latest = 0.0
        for entry in entries:
            for key in ("arrival", "departure"):
                time = entry.get(key)
                if time is None:
                    continue
                if time < latest:
                    time = entry[key] = after(time, latest)
                    if time < latest:
                        example = f"{place}: {course_id} at {entry['station']}, {format_time(max(entry.pop(key), 0))}"
                        self.report.leave_out("times that lie before the one in front of them", example)
                        continue
                latest = time
        self.report.read["courses"] += 1
        self.report.read["calls"] += len(entries)
        self.add_course(course_id, timetable=entries, **values)

    def tables(self, name: str) -> Plain:
        self._define_missing_names()
        tables = {"name": name} | self.rest | {key: getattr(self, key) for key in _TABLES_BY_ID}
        return tables | {
            "assumed": list(dict.fromkeys(self.assumed)),
            "courses": [{"id": key} | values for key, values in self.courses.items()],
        }

    def model(self, name: str, source: str) -> Model:
        try:
            model = Model.model_validate(self.tables(name))
            if self.turnrounds:
                model = model.changed(rotations=[*model.rotations, *self._rotations(model)])
            require_sound(model)
        except ValidationError as error:
            raise ModelError([ModelProblem(*cause) for cause in causes(error)], source) from None
        except ModelError as error:
            raise ModelError(error.problems, source) from None
        return model

    def _rotations(self, model: Model) -> list[Plain]:
        """Chain the turnrounds into rotations, and report the turnrounds that cannot be modelled."""
        successor: dict[str, str] = {}
        with_successor, with_predecessor = set(model.turnround_after), set(model.turnround_before)
        for arriving, leaving in dict.fromkeys(self.turnrounds):
            starts = [course.start for name in (arriving, leaving) if (course := model.course_by_id.get(name))]
            cause = why_no_turnround(model, arriving, leaving)
            if arriving in with_successor or leaving in with_predecessor:
                cause = f"{arriving} and {leaving} would need vehicles to be joined or split"
            elif len(starts) < 2 or None in starts:
                cause = f"{arriving} or {leaving} has no first departure"
            if cause:
                self.report.leave_out("turnrounds that cannot be modelled", cause.partition(";")[0])
            else:
                successor[arriving] = leaving
                with_successor.add(arriving)
                with_predecessor.add(leaving)
        followers = set(successor.values())
        chains = [[first] for first in successor if first not in followers]
        for chain in chains:
            while chain[-1] in successor:
                chain.append(successor[chain[-1]])
        return [{"courses": chain} for chain in chains]

    def _define_missing_names(self) -> None:
        """Any subset of the files must give a sound model, so a name that nothing defines gets an empty entry."""
        for route in list(self.routes.values()):
            for point in route.get("stations", ()):
                self.stations.setdefault(point["station"], {})
            if "from_station" in route:
                self.stations.setdefault(route["from_station"], {})
            for onward in [each for each in route.get("next", ()) if each not in self.routes]:
                self.routes[onward] = {}
                self.assumed.append(f"There is a route '{onward}', although it is only named as another's next.")
        for course_id, course in self.courses.items():
            if category := course.get("category") or self.stock_categories.get(course.get("rolling_stock", "")):
                course["category"] = category
                self.categories.setdefault(category, {"stopping": True} if category == "Os" else {})
            if "rolling_stock" in course:
                self.rolling_stock.setdefault(course["rolling_stock"], {})
            for entry in course.get("timetable", ()):
                if entry["station"] not in self.stations:
                    self.stations[entry["station"]] = {}
            if self.itineraries:
                missing = [name for name in course.get("itineraries", ()) if name not in self.itineraries]
                for name in missing:
                    self.report.leave_out("itineraries that a course names and no file has", f"{course_id}: {name}")
                    course["itineraries"].remove(name)
