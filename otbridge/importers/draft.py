"""A model in the making. Each file adds what it knows; what is known already stays."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from otbridge.model.days import after
from otbridge.model.problems import ModelError, Problem
from otbridge.model.railway import Model
from otbridge.model.toml import model_tables, require_sound
from otbridge.support.clock import format_time
from otbridge.support.errors import causes
from otbridge.support.log import RareWarnings

Plain = dict[str, Any]
_KEYED = ("stations", "routes", "rolling_stock", "categories", "itineraries")


def known(**values: Any) -> Plain:
    return {key: value for key, value in values.items() if value not in (None, [], "")}


@dataclass
class Draft:
    stations: dict[str, Plain] = field(default_factory=dict)
    routes: dict[str, Plain] = field(default_factory=dict)
    rolling_stock: dict[str, Plain] = field(default_factory=dict)
    categories: dict[str, Plain] = field(default_factory=dict)
    itineraries: dict[str, list[str]] = field(default_factory=dict)
    courses: dict[str, Plain] = field(default_factory=dict)
    stock_categories: dict[str, str] = field(default_factory=dict)
    rest: Plain = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    warnings: RareWarnings = field(default_factory=RareWarnings)

    def add_model(self, model: Model) -> None:
        tables = model_tables(model)
        for route_id, route in tables.pop("routes", {}).items():
            self.add_route(route_id, route)
        for course in tables.pop("courses", ()):
            self.add_course(course.pop("id"), **course)
        for key in _KEYED:
            for name, values in tables.pop(key, {}).items():
                mine = getattr(self, key).setdefault(name, values)
                if isinstance(mine, dict):
                    mine.update(values | mine)
        self.assumed += tables.pop("assumed", [])
        self.rest = tables | self.rest

    def add_route(self, route_id: str, values: Plain) -> None:
        mine = self.routes.setdefault(route_id, values)
        if mine is values:
            return
        if "length_m" in mine or "sections" in mine:
            values = {key: value for key, value in values.items() if key not in ("length_m", "sections")}
        onward = list(dict.fromkeys([*mine.get("next", ()), *values.get("next", ())]))
        points = {point["station"]: point for point in (*values.get("stations", ()), *mine.get("stations", ()))}
        mine.update(values | mine | known(next=onward, stations=list(points.values())))
        length_m = sum(length for _, length in mine.get("sections", ())) or mine.get("length_m")
        for point in mine.get("stations", ()) if length_m else ():
            point["offset_m"] = min(point["offset_m"], length_m or 0)
        mine.get("stations", []).sort(key=lambda point: point["offset_m"])

    def add_course(self, course_id: str, **values: Any) -> None:
        mine, values = self.courses.setdefault(course_id, {}), known(**values)
        others: dict[str, list[Plain]] = {}
        for entry in values.get("timetable", ()):
            others.setdefault(entry["station"], []).append(entry)
        for entry in mine.get("timetable", ()):
            other = others[entry["station"]].pop(0) if others.get(entry["station"]) else {}
            if "arrival" not in entry and "departure" not in entry:
                entry.update({key: other[key] for key in ("arrival", "departure") if key in other})
            entry.update({key: other[key] for key in ("dwell_s", "tracks") if key in other and key not in entry})
        mine.update(values | mine)

    def add_timetable(self, source: str, course_id: str, entries: list[Plain], **values: Any) -> None:
        """A time that runs back by hours is on the next day.

        One that runs back a little is left out, with a warning.
        """
        latest = 0.0
        for entry in entries:
            for key in [each for each in ("arrival", "departure") if each in entry]:
                entry[key] = after(entry[key], latest)
                if entry[key] < latest:
                    self.warnings.warn(
                        f"{source}: the {key} of {course_id} at {entry['station']}, {format_time(entry.pop(key))}, "
                        f"is before {format_time(latest)}, and is left out."
                    )
                latest = entry.get(key, latest)
        self.add_course(course_id, timetable=entries, **values)

    def model(self, name: str, source: str) -> Model:
        self._close_references()
        tables = {"name": name} | self.rest | {key: getattr(self, key) for key in _KEYED}
        tables |= {
            "assumed": list(dict.fromkeys(self.assumed)),
            "courses": [{"id": key} | values for key, values in self.courses.items()],
        }
        try:
            model = Model.model_validate(tables)
            require_sound(model)
        except ValidationError as error:
            raise ModelError([Problem(*cause) for cause in causes(error)], source) from None
        except ModelError as error:
            raise ModelError(error.problems, source) from None
        return model

    def _close_references(self) -> None:
        """Any subset of the files must give a sound model, so a name that nothing defines gets an empty entry."""
        for route in list(self.routes.values()):
            for point in route.get("stations", ()):
                self.stations.setdefault(point["station"], {})
            if "from_station" in route:
                self.stations.setdefault(route["from_station"], {})
            for onward in route.get("next", ()):
                self.routes.setdefault(onward, {})
        for course_id, course in self.courses.items():
            if category := course.get("category") or self.stock_categories.get(course.get("rolling_stock", "")):
                course["category"] = category
                self.categories.setdefault(category, {"stopping": True} if category == "Os" else {})
            if "rolling_stock" in course:
                self.rolling_stock.setdefault(course["rolling_stock"], {})
            for entry in course.get("timetable", ()):
                self.stations.setdefault(entry["station"], {})
            for name in [
                each for each in course.get("itineraries", ()) if self.itineraries and each not in self.itineraries
            ]:
                self.warnings.warn(
                    f"Course {course_id} names the itinerary '{name}', which no file has. It is left out."
                )
                course["itineraries"].remove(name)
