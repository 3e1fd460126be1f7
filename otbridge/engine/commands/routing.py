"""Route commands for one train, in the modes where the dispatcher must give them."""

from collections.abc import Iterator, Sequence

from otbridge.engine.intents import TrackChoice
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import USUAL_TOP_SPEED_KMH, Train
from otbridge.model.calls import Call
from otbridge.model.paths.route_graph import RouteUse
from otbridge.otd import commands as otd
from otbridge.otd.message import Command

EXIT_LENGTH_M = 1000.0
"""How much of a held train's exit is barred. Thomaash/dp found this much to end its deadlocks."""
_TICKS_AHEAD_S = 9.0  # so that a request is in force by the time at which the interlocking would ask


def other_tracks(train: Train, call: Call, track: str) -> list[RouteUse]:
    """The entries to the station's other tracks. Empty once the train has an entry, or if it cannot take this track."""
    waypoint = train.waypoint(call)
    if waypoint is None or train.route_at(call) is not None:
        return []
    if not any(point.track == track for point in waypoint.points.values()):
        return []
    return [use for use, point in waypoint.points.items() if point.track != track]


def barred_routes(traffic: Traffic, train: Train, exits: Sequence[Call], choices: Sequence[TrackChoice]) -> set[str]:
    """The routes that holds and choices of track deny the train."""
    barred: list[RouteUse] = []
    for call in exits:
        pending = [(use, 0.0) for use in train.exits(call)]
        for use, start_m in pending:  # the list grows as the loop runs
            barred.append(use)
            end_m = start_m + (traffic.model.routes[use.route].length or EXIT_LENGTH_M)
            if end_m < EXIT_LENGTH_M:
                pending += [(after, end_m) for after in use.next]
    tracks: dict[Call, str] = {}
    for choice in choices:
        tracks.setdefault(choice.call, choice.track)  # the first policy that asked wins
    for call, track in tracks.items():
        barred += other_tracks(train, call, track)
    # A command names a route, not one use of the route. So only the train's next use of a route can be barred.
    return {use.route for use in barred if train.route_use_of(use.route) is use}


class AllowedRoutes:
    """The allowed mode: everything that the train may use is allowed, except what is barred."""

    def __init__(self, traffic: Traffic, train: Train) -> None:
        self._train = train
        own_routes = train.route_graph.route_ids if train.route_graph else ()
        self._routes = own_routes or tuple(traffic.model.routes)
        self._barred = set(self._routes)
        self._may_be_allowed = traffic.joined_late and not train.was_created
        """Whether an earlier bridge may have allowed its routes."""
        self.settled = False

    def update(self, barred: set[str]) -> Iterator[Command]:
        changed = set(self._routes) if self._may_be_allowed else barred ^ self._barred
        self._may_be_allowed = False
        if changed:
            for route in [route for route in self._routes if route in changed]:
                command = otd.SetRouteDisallowed if route in barred else otd.SetRouteAllowed
                yield command(train_id=self._train.id, route_id=route)
        self._barred, self.settled = barred, not barred

    def undoing(self) -> Iterator[Command]:
        if not self._barred:
            return
        for route in self._routes:
            if route in self._barred:
                yield otd.SetRouteAllowed(train_id=self._train.id, route_id=route)


class RouteRequests:
    """The reserved mode: the next route is asked for as the train nears it, and is ready to use it.

    A request for a route whose reservation is only inferred stays in force, and so do those for its alternatives.
    """

    settled = False

    def __init__(self, traffic: Traffic, train: Train) -> None:
        self._traffic, self._train = traffic, train
        self._asked: list[str] = []
        self._barred: set[str] = set()

    def update(self, barred: set[str]) -> Iterator[Command]:
        train, self._barred = self._train, barred
        wanted = [route for route in (*self._still_in_question(), *self._due()) if route not in barred]
        for route in self._asked:
            surely_has_it = route in train.routes and route not in self._traffic.inferred.get(train, ())
            if route not in wanted and not surely_has_it:
                yield otd.CancelRoute(train_id=train.id, route_id=route)
        for route in wanted:
            if route not in self._asked:
                yield otd.SetRouteReserve(train_id=train.id, route_id=route)
        self._asked = wanted

    def undoing(self) -> Iterator[Command]:
        if not self._barred:
            return
        for route in self._due():
            if route in self._barred:
                yield otd.SetRouteReserve(train_id=self._train.id, route_id=route)

    def _still_in_question(self) -> list[str]:
        train = self._train
        inferred = self._traffic.inferred.get(train)
        if not inferred or train.route_graph is None:
            return []
        forks = [train.route or "", *inferred[:-1]]
        return [route for fork in forks for route in train.routes_after(fork) if route in self._asked]

    def _due(self) -> tuple[str, ...]:
        train = self._train
        if not self._is_due():
            return ()
        if train.route_graph is None and train.last_route is None:
            return tuple(self._traffic.model.routes)  # the model lacks its course, so it may start anywhere
        choices = self._traffic.next_routes(train)
        return tuple(dict.fromkeys([*choices, *(beyond for route in choices for beyond in self._routes_beyond(route))]))

    def _ready_time(self) -> float:
        """A train that has appeared before the model's time for that is likely to be planned so much earlier."""
        train = self._train
        appears = train.course.appears if train.course else None
        if train.visits or train.has_taken_over_vehicle or appears is None or train.appeared_at is None:
            return train.ready_time()
        return train.ready_time() - max(appears - train.appeared_at, 0.0)

    def _is_due(self) -> bool:
        train = self._train
        if train.station is not None and self._traffic.time < self._ready_time() - self._lead_s():
            return False
        if train.route is None and (train.visits or not train.was_created):
            return False  # it is somewhere on the line, and has yet to say where
        ahead, upcoming = train.routes_ahead(), train.next_stop_call()
        if train.station is None and upcoming and train.route_at(upcoming) in ahead:
            return False
        return self._reach_left_m() > 0

    def _lead_s(self) -> float:
        return self._traffic.request_lead_s + _TICKS_AHEAD_S

    def _reach_left_m(self) -> float:
        """How much more track the train should have, if it is at the end of its route and runs at top speed."""
        train, routes = self._train, self._traffic.model.routes
        speed = (train.top_speed_kmh or USUAL_TOP_SPEED_KMH) / 3.6
        reach_m = train.approach_m(speed) + speed * self._lead_s()
        return reach_m - sum(routes[route].length for route in train.routes_ahead()[1:] if route in routes)

    def _routes_beyond(self, route: str) -> Iterator[str]:
        """The routes within reach after this one, up to the next fork or stop. Short blocks need several at once."""
        route_use, left_m = self._train.route_use_of(route), self._reach_left_m()
        if route_use is not None and not route_use.before:
            left_m += route_use.length_m  # its head will be in that route
        while route_use is not None and route_use.route not in self._barred:
            left_m -= route_use.length_m
            stops_there = any(each.entry and self._train.timetable[each.entry].stops for each in route_use.waypoints)
            if left_m <= 0 or stops_there or len(route_use.next) != 1:
                return
            route_use = route_use.next[0]
            yield route_use.route
