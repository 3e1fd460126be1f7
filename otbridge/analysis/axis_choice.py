"""Which stations a train graph shows: the whole railway, or the line that the user names."""

from collections.abc import Iterable
from itertools import pairwise

from otbridge.analysis.axis import Axis, StationCall, StationSequence, stations_by_distance, stations_by_running_time
from otbridge.analysis.train_path import TrainPath
from otbridge.engine.state.train import Visit
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.support.errors import InputError, suggestion

_MOST_ROWS, _MOST_ARMS = 45, 5


def _sequences(model: Model, visits: Iterable[Visit]) -> tuple[list[StationSequence], bool]:
    """The stations of the courses that differ, the longest first; and whether they are placed by distance."""
    distinct = {model.route_graph(course): course for course in reversed(model.courses)}
    courses = [course for course in model.courses if distinct[model.route_graph(course)] is course]
    paths = [TrainPath.planned(model, course) for course in courses]
    sequences: list[StationSequence] = [
        stations_by_distance(path) for path in paths if len(path.marks) > 1 and path.starts_m[-1]
    ]
    if sequences:
        return sorted(sequences, key=lambda sequence: (-_drawn_length(sequence) // 2, -len(dict(sequence)))), True
    journeys: dict[str, list[StationCall]] = {}
    for visit in visits:
        journeys.setdefault(visit.train, []).append((visit.station, visit.reached, visit.left))
    planned = [[(entry.station, entry.time_in, entry.time_out) for entry in course.timetable] for course in courses]
    return sorted(map(stations_by_running_time, [*planned, *journeys.values()]), key=len, reverse=True), False


def _drawn_length(sequence: StationSequence) -> float:
    return sum({frozenset((a, b)): to - start for (a, start), (b, to) in pairwise(sequence)}.values())


def _reversed(sequence: StationSequence) -> StationSequence:
    return [(name, -place) for name, place in reversed(sequence)]


def _outwards(sequence: StationSequence, drawn: set[str]) -> StationSequence:
    """The sequence, turned so that a branch is drawn from its junction outwards."""
    return sequence if sequence[0][0] in drawn or sequence[-1][0] not in drawn else _reversed(sequence)


def whole_railway(model: Model, visits: Iterable[Visit] = ()) -> Axis:
    """The longest course, and below it the branches, as long as they fit a page."""
    sequences, is_distance = _sequences(model, visits)
    chosen = sequences[:1]
    axis = Axis(model, chosen, is_distance=is_distance)
    for sequence in sequences[1:]:
        if not dict(sequence).keys() <= axis.places.keys():
            branch = _outwards(sequence, set(axis.places))
            with_branch = [*chosen, *_new_pieces(branch, set(axis.places))]
            larger = Axis(model, with_branch, is_distance=is_distance)
            if len(larger.rows) <= _MOST_ROWS and larger.rows[-1].arm < _MOST_ARMS:
                chosen, axis = with_branch, larger
    return axis


def _new_pieces(sequence: StationSequence, drawn: set[str]) -> list[StationSequence]:
    """The parts of a sequence that lead to stations which are not drawn yet."""
    pieces: list[list[tuple[str, float]]] = []
    for one, other in pairwise(sequence):
        if one[0] not in drawn or other[0] not in drawn:
            if not pieces or pieces[-1][-1] != one:
                pieces.append([one])
            pieces[-1].append(other)
    return [_outwards(piece, drawn) for piece in pieces]


def single_lines(model: Model, most: int, visits: Iterable[Visit] = ()) -> list[Axis]:
    """One axis for each course, unless the axis of a longer course has all its stations."""
    sequences, is_distance = _sequences(model, visits)
    axes: list[Axis] = []
    for sequence in sequences:
        if len(axes) >= most:
            break
        if len(sequence) > 1 and not any(dict(sequence).keys() <= axis.places.keys() for axis in axes):
            axes.append(Axis(model, [sequence], is_distance=is_distance))
    return axes


def axis_for(model: Model, line: str | None, visits: Iterable[Visit] = ()) -> Axis:
    """The axis that the user names: a line's ID, a course's ID, or stations joined by commas, such as `A,C`."""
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
    sequences, is_distance = _sequences(model, visits)
    return Axis(model, [_sequence_through(model, stations, sequences)], is_distance=is_distance)


def station_named(model: Model, text: str, known: Iterable[str]) -> str:
    """The ID of the station that the text means: by its ID or its name, in any letter case."""
    ids, wanted = list(known), text.strip()
    if wanted in ids:
        return wanted
    by_spelling = {name.casefold(): station for station in ids for name in (model.station_name(station), station)}
    if wanted.casefold() in by_spelling:
        return by_spelling[wanted.casefold()]
    others = [*ids, *model.course_by_id, *{route.line for route in model.routes.values() if route.line}]
    raise InputError(f"There is no station, line or course '{wanted}'.{suggestion(wanted, others)}")


def _sequence_through(model: Model, stations: list[str], sequences: list[StationSequence]) -> StationSequence:
    """The part of a known sequence, in either direction, that leads through these stations; or else a new path."""
    for forwards in sequences:
        for sequence in (forwards, _reversed(forwards)):
            if (part := _part_through(sequence, stations)) is not None:
                return part
    path = TrainPath.planned(
        model, Course.model_validate({"id": "?", "timetable": [{"station": name} for name in stations]})
    )
    if len(path.marks) < 2:
        raise InputError(f"No track leads through {', '.join(stations)} in that order.")
    return stations_by_distance(path)


def _part_through(sequence: StationSequence, stations: list[str]) -> StationSequence | None:
    names, end = [name for name, _ in sequence], 0
    for station in stations:
        if station not in names[end:]:
            return None
        end = names.index(station, end) + 1
    return sequence[names.index(stations[0]) : end]
