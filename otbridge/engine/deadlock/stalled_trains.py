"""Trains that do not take a route which seems free. Events do not show all that can keep a train.

Another may stand on its first platform, or the interlocking may keep the track for somebody else. So a train that
lingers is taken to wait for every standing train that is on its way, or on whose way it stands.
"""

from collections.abc import Iterable

from otbridge.engine.commands.precedence import route_uses_kept_from, route_uses_to_come
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.intents import Hold, Intent, Intents, RouteBar, TrackChoice
from otbridge.engine.state.route_queries import is_free, is_open, stands_at_signal
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train

_AT_A_SIGNAL_S = 30.0
_AT_A_STATION_S = 90.0  # its passengers may keep it


class StalledTrains:
    def __init__(self, traffic: Traffic, intents: Intents, orders: SentCommands) -> None:
        self._traffic, self._intents, self._orders = traffic, intents, orders
        self._since: dict[Train, tuple[float, float]] = {}
        """When each was first seen to linger, and when it had last moved then."""
        self._looked_at = traffic.time

    def look(self) -> dict[str, list[str]]:
        """Those that have lingered at every look for long enough, each with the trains that may be the cause."""
        now = self._traffic.time
        earlier = self._since if now - self._looked_at <= _AT_A_STATION_S else {}
        self._since, self._looked_at = {}, now
        for train in self._traffic.trains.values():
            if train.stands and self._could_go(train):
                seen = earlier.get(train)
                self._since[train] = seen if seen and seen[1] == train.last_moved else (now, train.last_moved)
        return {
            train.id: self._in_its_way(train)
            for train, (since, _) in self._since.items()
            if now - since >= (_AT_A_STATION_S if train.station else _AT_A_SIGNAL_S)
        }

    def _could_go(self, train: Train) -> bool:
        traffic, free_since = self._traffic, self._orders.free_to_go_since(train)
        if free_since is None or free_since > traffic.time or not (train.station or stands_at_signal(traffic, train)):
            return False
        if train.last_route != train.route or (train.station and train.progress + 1 >= len(train.timetable)):
            return False
        kept = (each for each in self._intents.of(train.id, Intent) if isinstance(each, Hold | RouteBar | TrackChoice))
        barred = {route_use.route for each in kept for route_use in route_uses_kept_from(train, each)}
        routes = [route for route in traffic.next_routes(train) if route not in barred]
        if all(other.stands for other in traffic.trains.values()):  # so none is on its way from the other end
            return any(is_open(traffic, route) and not traffic.in_the_way(train, route) for route in routes)
        return any(is_free(traffic, train, route) for route in routes)

    def _in_its_way(self, train: Train) -> list[str]:
        standing = (other for other in self._traffic.trains.values() if other.stands and other is not train)
        return [other.id for other in standing if shares_a_way(self._traffic, train, other)]

    def choices_of(self, name: str) -> list[Intent]:
        """Those that keep the train from another track which is free."""
        traffic, train = self._traffic, self._traffic.trains[name]
        free = {route for route in traffic.next_routes(train) if is_free(traffic, train, route)}
        bars = (each for each in self._intents.of(name, RouteBar) if each.waits_for is None and not each.is_vital)
        choices: list[Intent] = [*self._intents.of(name, TrackChoice), *bars]
        return [
            each for each in choices if any(route_use.route in free for route_use in route_uses_kept_from(train, each))
        ]


def shares_a_way(traffic: Traffic, one: Train, other: Train) -> bool:
    """Whether either train is on track that the other has yet to use."""
    return bool(
        _way(traffic, one) & sections_taken_by(traffic, other) or sections_taken_by(traffic, one) & _way(traffic, other)
    )


def _way(traffic: Traffic, train: Train) -> set[str]:
    """With its vehicle's next course, for which a guard keeps room too. Off the model, only its next routes."""
    if train.route_use is None and train.route is not None:
        routes: Iterable[str] = traffic.next_routes(train)
    else:
        names = [train.id, train.next_course.id] if train.next_course else [train.id]
        routes = (route_use.route for name in names for route_use in route_uses_to_come(traffic, name))
    return {section for route in routes for section in traffic.model.sections_by_route[route]} | _platforms(train)


def sections_taken_by(traffic: Traffic, train: Train) -> set[str]:
    return traffic.sections_of(train) | _platforms(train)


def _platforms(train: Train) -> set[str]:
    """Those on which a train may wait to start."""
    route_graph = train.route_graph if train.route is None else None
    return set(filter(None, map(route_graph.platform, route_graph.first_route_uses))) if route_graph else set()
