"""The parts of routes that a stretch, a slow order or an unplanned stop covers."""

import math
from collections.abc import Iterable, Mapping, Sequence

from otbridge.model.incidents import SlowOrder, UnplannedStop
from otbridge.model.railway import Model, Stretch
from otbridge.model.trains import Course
from otbridge.otd.commands import SetPositionCoasting, SetPositionSpeed
from otbridge.simulator.ignored_commands import NoEffect, find


def pieces_of(stretch: Stretch, onward: Mapping[str, Sequence[str]]) -> list[tuple[str, float, float]]:
    """The stretch route by route, over every path from its start to its end. Empty if there is none."""
    first, from_m, last, to_m = stretch
    if first == last:
        return [(first, from_m, to_m)] if from_m < to_m else []
    before: dict[str, list[str]] = {first: []}
    reached = [first]
    for route in reached:  # forwards from the start; the list grows
        if route == last:
            continue
        for after in onward.get(route, ()):
            if after not in before:
                reached.append(after)
            before.setdefault(after, []).append(route)
    between = [last] if last in before else []
    for route in between:  # backwards from the end, likewise
        if route != first:
            between += [earlier for earlier in before[route] if earlier not in between]
    return [(route, from_m if route == first else 0.0, to_m if route == last else math.inf) for route in between]


def slow_order_pieces(model: Model, order: SlowOrder) -> list[tuple[str, float, float]]:
    by_km = model.stretches_at(*order.km, order.line) if order.km else []
    return [(route, 0.0, math.inf) for route in order.routes] + [(route, at, end) for route, at, _, end in by_km]


def commanded_pieces(
    model: Model, courses: Iterable[Course], command: SetPositionSpeed | SetPositionCoasting
) -> list[tuple[str, float, float]]:
    """The command's stretch, over the paths of these courses. Raises NoEffect if there is no such path."""
    first, last = command.start_route_id, command.end_route_id
    find("route", first, model.routes)
    find("route", last, model.routes)
    onward: dict[str, list[str]] = {}
    for route_graph in dict.fromkeys(map(model.route_graph, courses)):
        for route, after in route_graph.next.items():
            onward.setdefault(route, []).extend(after)
    pieces = pieces_of(Stretch(first, command.start_route_offset, last, command.end_route_offset), onward)
    if not pieces:
        raise NoEffect(f"no itinerary leads from its start in '{first}' to its end in '{last}'.")
    return pieces


def halt_places(model: Model, halt: UnplannedStop) -> list[tuple[str, float]]:
    """Each route in which the train may make the stop, with an offset at least a metre before the route's end."""
    places = [] if halt.km is None else model.stretches_at(halt.km, halt.km, halt.line)
    if halt.route:
        places = [Stretch(halt.route, halt.offset_m, "", 0)]
    own = model.route_graph(model.course_by_id[halt.train]).route_uses_of
    return [(route, min(at_m, model.routes[route].length - 1)) for route, at_m, _, _ in places if route in own]
