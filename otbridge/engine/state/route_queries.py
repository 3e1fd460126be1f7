"""Whether the track before a train is free, as far as the picture and the model can tell."""

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import USUAL_TOP_SPEED_KMH, Train

_AT_THE_SIGNAL_M = 100.0


def sections_of_route(traffic: Traffic, route: str) -> set[str]:
    return set(traffic.model.sections_by_route[route])


def is_open(traffic: Traffic, route: str) -> bool:
    """A closure shuts its sections while it lasts, and opens their diversions."""
    closed = {
        section
        for closure in traffic.model.closures
        if (closure.start or 0) <= traffic.time and (closure.end is None or traffic.time < closure.end)
        for section in closure.sections
    }
    diversion_for = traffic.model.routes[route].diversion_for
    if diversion_for is not None and diversion_for not in closed:
        return False
    return not closed or closed.isdisjoint(sections_of_route(traffic, route))


def line_to_next_station(traffic: Traffic, train: Train, route: str) -> set[str]:
    """The sections from this route on, up to the next fork: there, a station has a choice of tracks."""
    route_use, sections = train.route_use_of(route), sections_of_route(traffic, route)
    while route_use is not None and len(route_use.next) == 1 and route_use.turn is None:
        route_use = route_use.next[0]
        sections |= sections_of_route(traffic, route_use.route)
    return sections


def is_free(traffic: Traffic, train: Train, route: str) -> bool:
    """Nobody has the route, and nobody is on the way to it from the other end of a single track."""
    if not is_open(traffic, route) or traffic.in_the_way(train, route):
        return False
    needed, line = sections_of_route(traffic, route), line_to_next_station(traffic, train, route)
    for other in traffic.trains.values():
        last = other.last_route
        if other is not train and last in traffic.model.routes and sections_of_route(traffic, last) & line:
            has_left_station = not any(point.track for point in traffic.model.routes[last].stations)
            if has_left_station and line_to_next_station(traffic, other, last) & needed:
                return False
    return True


def sections_maybe_reserved(traffic: Traffic, train: Train) -> set[str]:
    """Without routeReserved: the sections that a running train could have by now, whatever has been inferred."""
    if traffic.sees_reservations or train.stands or train.route_use is None:
        return set()
    speed_ms = (train.top_speed_kmh or USUAL_TOP_SPEED_KMH) / 3.6
    head_m = min(train.offset_m + speed_ms * (traffic.time - train.position_time), train.route_use.length_m)
    reach_m = train.route_use.nominal_m + head_m + traffic.request_distance_m(train, speed_ms, traffic.request_margin_s)
    within = [train.route_use]
    for route_use in within:  # the list grows as the loop runs
        within += [after for after in route_use.next if after.nominal_m <= reach_m and after not in within]
    return {section for route_use in within[1:] for section in sections_of_route(traffic, route_use.route)}


def inherited_track(traffic: Traffic, train: Train) -> str | None:
    """The section on which the train's vehicle has ended its previous course."""
    previous_course = traffic.model.previous_course(train.course)
    previous = traffic.train(previous_course.id) if previous_course else None
    if previous is None or previous.route_graph is None or previous.route_use is None:
        return None
    return previous.route_graph.final_track(previous.route_use)


def stands_at_signal(traffic: Traffic, train: Train) -> bool:
    """Whether the train has been stopped at the end of its route."""
    route = traffic.model.routes.get(train.route or "")
    return train.halted and route is not None and route.length - train.offset_m <= _AT_THE_SIGNAL_M


def next_to_enter(train: Train) -> tuple[str, ...]:
    """The routes of which the train's head enters one next."""
    if train.route_graph is None:
        return ()
    return train.route_graph.starts if train.route is None else train.routes_after(train.route)
