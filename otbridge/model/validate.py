"""Checks a model at two levels.

- A *contradiction* is wrong in any model, such as a name that refers to nothing. Loading and saving refuse it.
- An *obstacle* is something that a partial model lacks, such as a train's mass. Only the simulator refuses it.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.railway import Model
from otbridge.model.rotations import NOT_MODELLED, stated_turnrounds
from otbridge.model.signalling_keys import key_without_effect
from otbridge.model.trains import Course
from otbridge.support.errors import InputError, suggestion

MAX_PROBLEMS = 100


class ModelProblem(NamedTuple):
    """One thing that is wrong, and the key of the model's file at which it is."""

    key: str
    cause: str


class ModelError(InputError):
    """A model has problems. The error holds all of them, and its text gives the first."""

    def __init__(self, problems: Sequence[ModelProblem], source: str = "") -> None:
        super().__init__(list(problems), source)
        self.problems = list(problems)
        self.source = source

    def __str__(self) -> str:
        text = ": ".join(part for part in (self.source, *self.problems[0]) if part)
        if not text.endswith((".", "?")):
            text += "."
        if len(self.problems) > 1:
            text += f" ({len(self.problems) - 1} more after this one.)"
        return text


def _unknown_name(key: str, kind: str, name: str | None, known: Collection[str]) -> Iterator[ModelProblem]:
    if name is not None and name not in known:
        yield ModelProblem(key, f"there is no {kind} '{name}'.{suggestion(name, known)}")


def contradictions(model: Model) -> Iterator[ModelProblem]:
    """What is wrong even in a partial model. Names are not checked against a table that is wholly missing."""
    for route_id, route in model.routes.items():
        for after in route.next:
            yield from _unknown_name(f"routes.{route_id}.next", "route", after, model.routes)
    for name, itinerary in model.itineraries.items():
        for route_id in itinerary:
            yield from _unknown_name(f"itineraries.{name}", "route", route_id, model.routes)
    for course_id, count in Counter(course.id for course in model.courses).items():
        if count > 1:
            yield ModelProblem(f"courses.{course_id}", f"{count} courses have this id")
    for course in model.courses:
        yield from _course_contradictions(model, course)
    yield from _rotation_contradictions(model)
    yield from _incident_contradictions(model)
    yield from _signalling_contradictions(model)
    yield from _speed_type_contradictions(model)
    if model.run_times.end is not None and model.run_times.end <= model.start_time:
        yield ModelProblem("simulation.end", "is not after the start; write 25:00 for one o'clock on the next day")


def _course_contradictions(model: Model, course: Course) -> Iterator[ModelProblem]:
    key = f"courses.{course.id}"
    if model.categories:
        yield from _unknown_name(f"{key}.category", "category", course.category, model.categories)
    if model.rolling_stock:
        yield from _unknown_name(f"{key}.rolling_stock", "rolling stock", course.rolling_stock, model.rolling_stock)
    if model.itineraries:
        for name in course.itineraries:
            yield from _unknown_name(f"{key}.itineraries", "itinerary", name, model.itineraries)
    if model.stations:
        for index, entry in enumerate(course.timetable):
            if entry.station not in model.stations:
                yield from _unknown_name(f"{key}.timetable[{index + 1}]", "station", entry.station, model.stations)


def _rotation_contradictions(model: Model) -> Iterator[ModelProblem]:
    go_on, have_vehicle = set[str](), set[str]()
    for index, rotation in enumerate(model.rotations, 1):
        key = f"rotations[{index}]"
        if model.stations:
            yield from _unknown_name(f"{key}.station", "station", rotation.station, model.stations)
        for name in rotation.courses:
            yield from _unknown_name(f"{key}.courses", "course", name, model.course_by_id)
        for arriving, leaving, _ in stated_turnrounds([rotation]):
            if arriving in go_on or leaving in have_vehicle:
                twice = f"{arriving} would go on as two courses" if arriving in go_on else f"{leaving} has two vehicles"
                yield ModelProblem(key, f"{twice}; {NOT_MODELLED}")
            elif cause := why_no_turnround(model, arriving, leaving):
                yield ModelProblem(key, cause)
            go_on.add(arriving)
            have_vehicle.add(leaving)


def why_no_turnround(model: Model, arriving: str, leaving: str) -> str | None:
    """Why one vehicle cannot work these two courses in turn; None if it can."""
    first, second = model.course_by_id.get(arriving), model.course_by_id.get(leaving)
    if not (first and second and first.timetable and second.timetable):
        return None
    end, start = first.timetable[-1].station, second.timetable[0].station
    if end != start:
        return f"{arriving} ends at {end}, but {leaving} starts at {start}; add a course for the empty run between them"
    if None not in (model.length_m(first), model.length_m(second)) and model.length_m(first) != model.length_m(second):
        return f"{arriving} and {leaving} are trains of different lengths; {NOT_MODELLED}"
    if first.start is not None and second.start is not None and second.start <= first.start:
        return f"{leaving} does not start after {arriving}; list the courses in the order in which they run"
    if second.entry_speed_kmh:
        return f"{leaving} cannot enter at speed, since its vehicle stands at {start}"
    return None


def _incident_contradictions(model: Model) -> Iterator[ModelProblem]:
    sections = {name for route_id, route in model.routes.items() for name, _ in route.parts(route_id)}
    for index, closure in enumerate(model.closures, 1):
        if not closure.sections:
            yield ModelProblem(f"closures[{index}]", "needs 'sections', or 'between' on a line")
        for section in closure.sections:
            yield from _unknown_name(f"closures[{index}].sections", "section", section, sections)
    for index, slow_order in enumerate(model.slow_orders, 1):
        if not slow_order.routes and not (slow_order.km and model.stretches_at(*slow_order.km, slow_order.line)):
            yield ModelProblem(f"slow_orders[{index}]", "needs 'routes', or 'km' that lie on a line")
        for route in slow_order.routes:
            yield from _unknown_name(f"slow_orders[{index}].routes", "route", route, model.routes)
    for index, halt in enumerate(model.halts, 1):
        yield from _unknown_name(f"halts[{index}].train", "course", halt.train, model.course_by_id)
        yield from _unknown_name(f"halts[{index}].route", "route", halt.route, model.routes)
        if halt.route is None and (halt.km is None or not model.stretches_at(halt.km, halt.km, halt.line)):
            yield ModelProblem(f"halts[{index}]", "needs 'route', or a 'km' that lies on a line")


def _signalling_contradictions(model: Model) -> Iterator[ModelProblem]:
    layout = model.signalling
    if unused := key_without_effect(model.simulation, layout.kinds):
        yield ModelProblem(f"simulation.{unused[0]}", unused[1])
    for route_id, route in model.routes.items():
        if not (overlap_m := layout.overlap_m(route_id)):
            continue
        for after in layout.onward(route_id):
            if 0 < (length_m := model.routes[after].length) < overlap_m:
                key = "simulation.overlap_m" if route.overlap_m is None else f"routes.{route_id}.overlap_m"
                cause = (
                    f"an overlap of {overlap_m:g} m is longer than the block that it lies in: route {after} has "
                    f"{length_m:g} m. Shorten the overlap, or lengthen the blocks"
                )
                yield ModelProblem(key, cause)
                return


def _speed_type_contradictions(model: Model) -> Iterator[ModelProblem]:
    """A type that has no limits anywhere is likely to be a typing mistake."""
    known = {name for route in model.routes.values() for name in route.speeds_by_type}
    if not known:
        return
    for name, stock in model.rolling_stock.items():
        yield from _unknown_name(f"rolling_stock.{name}.speed_type", "speed type", stock.speed_type, known)
    for course in model.courses:
        yield from _unknown_name(f"courses.{course.id}.speed_type", "speed type", course.speed_type, known)


def obstacles_to_simulation(model: Model) -> Iterator[ModelProblem]:
    """What a sound but partial model lacks before the simulator can run it."""
    yield from _signalling_contradictions(model)  # `Model.changed` does not look for contradictions
    if not model.courses:
        yield ModelProblem("courses", "there are none to simulate")
    route_graphs: dict[RouteGraph, None] = {}
    for course in model.courses:
        yield from _course_obstacles(model, course)
        route_graphs[model.route_graph(course)] = None
    used = dict.fromkeys(route for route_graph in route_graphs for route in route_graph.route_ids)
    for route_id in used:
        if not model.routes[route_id].length:
            yield ModelProblem(f"routes.{route_id}", "needs 'length_m' or 'sections' to be simulated")


def require_simulable(model: Model, source: str) -> None:
    problems = list(dict.fromkeys(islice(obstacles_to_simulation(model), MAX_PROBLEMS)))
    if problems:
        raise ModelError(problems, source)


def _course_obstacles(model: Model, course: Course) -> Iterator[ModelProblem]:
    key, stock, route_graph = f"courses.{course.id}", model.stock_of(course), model.route_graph(course)
    if stock is None:
        yield ModelProblem(f"{key}.rolling_stock", "is needed to simulate the course")
    elif stock.lacks():
        yield ModelProblem(f"rolling_stock.{course.rolling_stock}", f"needs {', '.join(stock.lacks())} to be simulated")
    if course.start is None:
        yield ModelProblem(f"{key}.timetable", "needs a departure at its first station")
    elif not route_graph.main:
        yield ModelProblem(f"{key}.timetable", route_graph.failure or "no routes lead through its stations")
    else:
        for index, (before, call) in enumerate(pairwise(route_graph.calls), 2):
            if not call.points:
                cause = f"station '{call.station}' is not on its itineraries after {before.station} (call {index - 1})"
                yield ModelProblem(f"{key}.timetable[{index}]", cause)
        if (onward := model.next_course(course)) and needs_shunting(route_graph, model.route_graph(onward)):
            station = course.timetable[-1].station
            yield ModelProblem(key, f"it has no track at {station} from which {onward.id} can leave; {NOT_MODELLED}")


def needs_shunting(arriving: RouteGraph, leaving: RouteGraph) -> bool:
    """Whether the leaving course can start from none of the tracks on which the arriving course can end."""
    tracks = {arriving.final_track(route_use) for route_use in arriving.route_uses if not route_use.next} - {None}
    platforms = {leaving.platform(route_use) for route_use in leaving.first_route_uses} - {None}
    return bool(tracks and platforms) and tracks.isdisjoint(platforms)


def stays_on_track(arriving: RouteGraph, leaving: RouteGraph) -> bool:
    """Whether a vehicle stands on a station track between courses with these route graphs."""
    ends_on_track = any(map(arriving.final_track, arriving.calls[-1].points))
    leaves_from_track = any(map(leaving.platform, leaving.first_route_uses))
    return ends_on_track and leaves_from_track and not needs_shunting(arriving, leaving)
