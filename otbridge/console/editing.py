"""Changes to routes and trains, saved as a model file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from otbridge.model.files.toml import build_model, model_tables, save_model
from otbridge.model.railway import Model
from otbridge.model.schema import Name, Names, Positive, Schema
from otbridge.support.errors import InputError, suggestion


class _RouteEdit(Schema):
    length_m: Positive | None = None
    next: Names = ()


class _TrainEdit(Schema):
    top_speed_kmh: Annotated[float, Field(gt=0, le=600)] | None = None
    category: Name | None = None


class _Edits(Schema):
    routes: dict[Name, _RouteEdit] = Field(default_factory=dict)
    trains: dict[Name, _TrainEdit] = Field(default_factory=dict)


def _unused_path(model: Model) -> Path:
    stem = "".join(character if character.isalnum() else "-" for character in model.name[:40])
    suffixes = ("" if number == 1 else f"-{number}" for number in range(1, 10_000))
    paths = (Path(f"{stem}-edited{suffix}.toml") for suffix in suffixes)
    return next(path for path in paths if not path.exists())


class Editor:
    """Edits a copy of the model, so the run under way keeps the model that it began with."""

    def __init__(self, model: Model, path: Path | None) -> None:
        self._model, self.path = model, path or _unused_path(model)

    def view(self, routes_seen: Iterable[str], trains_seen: Iterable[str]) -> dict[str, Any]:
        """The tables to edit. They have empty rows for the IDs that events have shown and that the model lacks."""
        model = self._model
        routes: dict[str, dict[str, Any]] = {
            key: {"length_m": route.length or None, "next": list(route.next)} for key, route in model.routes.items()
        }
        trains = {
            course.id: {"top_speed_kmh": model.top_speed_kmh(course), "category": course.category}
            for course in model.courses
        }
        for key in sorted(routes_seen):
            routes.setdefault(key, {"length_m": None, "next": []})
        for key in sorted(trains_seen):
            trains.setdefault(key, {"top_speed_kmh": None, "category": None})
        return {"file": str(self.path), "routes": routes, "trains": trains, "stations": list(model.stations)}

    def save(self, given: dict[str, Any], routes_seen: Iterable[str]) -> None:
        """Apply the edits and write the file. If the model would be invalid, raise InputError and change nothing."""
        edits, tables = _Edits.of(given, "Not saved"), model_tables(self._model)
        routes = tables.setdefault("routes", {})
        known = {*routes, *edits.routes, *routes_seen}
        for route_id, edit in edits.routes.items():
            for successor in edit.next:
                if successor not in known:
                    raise InputError(
                        f"Not saved: {route_id}: there is no route '{successor}'.{suggestion(successor, known)}"
                    )
                routes.setdefault(successor, {})
            _change_route(routes.setdefault(route_id, {}), edit)
        courses = {course["id"]: course for course in tables.get("courses", ())}
        for train, change in edits.trains.items():
            _change_train(tables, courses.setdefault(train, {"id": train}), change)
        model = build_model(tables | {"courses": list(courses.values())}, self._model.name)
        for course in self._model.courses:
            if self._model.route_graph(course).main and not model.route_graph(model.course_by_id[course.id]).main:
                raise InputError(f"Not saved: with these successors, no routes lead {course.id} through its stations.")
        save_model(model, self.path)
        self._model = model


def _change_route(route: dict[str, Any], edit: _RouteEdit) -> None:
    """If the length changes, the route's sections, speeds, gradients and timing points are scaled with it."""
    route["next"] = list(edit.next)
    before_m = sum(length for _, length in route.get("sections", ())) or route.get("length_m")
    if edit.length_m is None or edit.length_m == before_m:
        return
    scale = edit.length_m / before_m if before_m else 1.0
    route["length_m"] = edit.length_m
    route["sections"] = [(name, round(length * scale, 6)) for name, length in route.get("sections", ())]
    for key in ("speeds", "gradients"):
        route[key] = [(offset * scale, value) for offset, value in route.get(key, ())]
    for point in route.get("stations", ()):
        point["offset_m"] = min(round(point["offset_m"] * scale, 3), edit.length_m)


def _change_train(tables: dict[str, Any], course: dict[str, Any], edit: _TrainEdit) -> None:
    course["category"], course["max_speed_kmh"] = edit.category, edit.top_speed_kmh
    if edit.category and tables.get("categories"):
        tables["categories"].setdefault(edit.category, {})
    stock = tables.get("rolling_stock", {}).get(course.get("rolling_stock"))
    if stock and edit.top_speed_kmh and edit.top_speed_kmh > stock.get("max_speed_kmh", edit.top_speed_kmh):
        course["rolling_stock"] = f"{course['rolling_stock']} at {edit.top_speed_kmh:g}"  # other trains keep theirs
        tables["rolling_stock"][course["rolling_stock"]] = stock | {"max_speed_kmh": edit.top_speed_kmh}
