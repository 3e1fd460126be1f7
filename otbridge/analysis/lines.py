"""Which stations a train graph shows: the whole railway, or the line that the user names."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from otbridge.analysis.diagram import Axis, Calls, path_by_distance, path_by_running_time
from otbridge.analysis.way import Way
from otbridge.engine.state.train import Visit
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.support.errors import InputError, suggestion

Path = Sequence[tuple[str, float]]
_MOST_ROWS, _MOST_ARMS = 45, 5


def _paths(model: Model, visits: Iterable[Visit]) -> tuple[list[Path], bool]:
    """Of the courses that differ, the longest first; and whether they go by distance."""
    distinct = {model.route_graph(course): course for course in reversed(model.courses)}
    courses = [course for course in model.courses if distinct[model.route_graph(course)] is course]
    route_graph = [Way.planned(model, course) for course in courses]
    paths: list[Path] = [path_by_distance(way) for way in route_graph if len(way.marks) > 1 and way.starts_m[-1]]
    if paths:
        return sorted(paths, key=lambda path: (-_drawn_length(path) // 2, -len(dict(path)))), True
    journeys: dict[str, list[tuple[str, float | None, float | None]]] = {}
    for visit in visits:
        journeys.setdefault(visit.train, []).append((visit.station, visit.reached, visit.left))
    planned: list[Calls] = [[(e.station, e.time_in, e.time_out) for e in course.timetable] for course in courses]
    return sorted(map(path_by_running_time, [*planned, *journeys.values()]), key=len, reverse=True), False


def _drawn_length(path: Path) -> float:
    return sum({frozenset((a, b)): to - start for (a, start), (b, to) in pairwise(path)}.values())


def _leads_out(path: Path, drawn: set[str]) -> Path:
    """A branch is drawn from its junction outwards."""
    return path if path[0][0] in drawn or path[-1][0] not in drawn else [(name, -place) for name, place in path[::-1]]


def whole_railway(model: Model, visits: Iterable[Visit] = ()) -> Axis:
    """The longest course, and below it the branches, as long as they fit a page."""
    paths, is_distance = _paths(model, visits)
    chosen = paths[:1]
    axis = Axis(model, chosen, is_distance=is_distance)
    for path in paths[1:]:
        if not dict(path).keys() <= axis.places.keys():
            branch = _leads_out(path, set(axis.places))
            larger = Axis(model, [*chosen, *_new_pieces(branch, set(axis.places))], is_distance=is_distance)
            if len(larger.rows) <= _MOST_ROWS and larger.rows[-1].arm < _MOST_ARMS:
                chosen, axis = [*chosen, *_new_pieces(branch, set(axis.places))], larger
    return axis


def _new_pieces(path: Path, drawn: set[str]) -> list[Path]:
    pieces: list[list[tuple[str, float]]] = []
    for one, other in pairwise(path):
        if one[0] not in drawn or other[0] not in drawn:
            pieces += [] if pieces and pieces[-1][-1] == one else [[one]]
            pieces[-1].append(other)
    return [_leads_out(piece, drawn) for piece in pieces]


def single_lines(model: Model, most: int, visits: Iterable[Visit] = ()) -> list[Axis]:
    """One for each course whose stations no longer one covers."""
    paths, is_distance = _paths(model, visits)
    axes: list[Axis] = []
    for path in paths:
        if len(axes) < most and len(path) > 1 and not any(dict(path).keys() <= axis.places.keys() for axis in axes):
            axes.append(Axis(model, [path], is_distance=is_distance))
    return axes


def axis_for(model: Model, line: str | None, visits: Iterable[Visit] = ()) -> Axis:
    """`line` is a line's ID, a course's, or stations joined by commas, such as `A,C`."""
    if line is None:
        return whole_railway(model, visits)
    if (course := model.course_by_id.get(line)) is not None:
        return whole_railway(model.changed(courses=[course], rotations=(), halts=()))
    on_line = [route for route in model.routes.values() if route.line == line and route.km and route.direction == "up"]
    on_line.sort(key=lambda route: route.km or (0, 0))
    names = [name for route in on_line for name in (route.from_station, *(p.station for p in route.stations)) if name]
    visits = list(visits)
    known = dict.fromkeys([*model.stations, *(visit.station for visit in visits)])
    stations = list(dict.fromkeys(names)) or [station_named(model, name, known) for name in line.split(",")]
    if len(stations) < 2:
        raise InputError(f"'{line}' is no line. Name a line or a course of the model, or two stations, as in A,C.")
    return axis_through(model, stations, visits)


def axis_through(model: Model, stations: list[str], visits: Iterable[Visit] = ()) -> Axis:
    paths, is_distance = _paths(model, visits)
    return Axis(model, [_path_through(model, stations, paths)], is_distance=is_distance)


def station_named(model: Model, text: str, known: Iterable[str]) -> str:
    """By its ID or its name, in any letter case."""
    ids = list(known)
    spellings = {spelling.casefold(): each for each in ids for spelling in (model.station_name(each), each)}
    if text.strip() in ids or text.strip().casefold() in spellings:
        return text.strip() if text.strip() in ids else spellings[text.strip().casefold()]
    others = [*ids, *model.course_by_id, *{route.line for route in model.routes.values() if route.line}]
    raise InputError(f"There is no station, line or course '{text.strip()}'.{suggestion(text.strip(), others)}")


def _path_through(model: Model, stations: list[str], paths: list[Path]) -> Path:
    for path in (each for one_way in paths for each in (one_way, [(name, -place) for name, place in one_way[::-1]])):
        places, names = [0], [name for name, _ in path]
        for station in stations:
            start = places[-1] + (len(places) > 1)
            places.append(names.index(station, start) if station in names[start:] else len(names))
        if places[-1] < len(names):
            return path[places[1] : places[-1] + 1]
    way = Way.planned(model, Course.model_validate({"id": "?", "timetable": [{"station": name} for name in stations]}))
    if len(way.marks) < 2:
        raise InputError(f"No track leads through {', '.join(stations)} in that order.")
    return path_by_distance(way)
