"""Finds stalled trains: those that do not take a route which seems free.

Events do not show all that can keep a train. Another train may stand on its first platform, or the interlocking may
keep the track for another train. So a stalled train is assumed to wait for every standing train that is on its path,
or on whose path it stands.
"""

from collections.abc import Iterable

from otbridge.engine.commands.precedence import route_uses_kept_from, route_uses_to_come
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.intents import Intent, Intents, RouteBar, TrackChoice
from otbridge.engine.state.route_queries import inherited_track, is_free, is_open, stands_at_signal
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train

_AT_A_SIGNAL_S = 30.0
_AT_A_STATION_S = 90.0  # its passengers may keep it


class StalledTrains:
    def __init__(self, traffic: Traffic, intents: Intents, sent: SentCommands) -> None:
        self._traffic, self._intents, self._sent = traffic, intents, sent
        self._since: dict[Train, tuple[float, float]] = {}
        """When each train was first seen stalled, and when it had last moved at that time."""
        self._looked_at = traffic.time

    def find(self) -> dict[str, list[str]]:
        """The trains that were stalled at every call for long enough, each with the trains that may be the cause."""
        now = self._traffic.time
        earlier = self._since if now - self._looked_at <= _AT_A_STATION_S else {}
        self._since, self._looked_at = {}, now
        for train in self._traffic.trains.values():
            if self._could_go(train):
                seen = earlier.get(train)
                self._since[train] = seen if seen and seen[1] == train.last_moved else (now, train.last_moved)
        return {
            train.id: self._possible_blockers(train)
            for train, (since, _) in self._since.items()
            if now - since >= (_AT_A_STATION_S if train.station else _AT_A_SIGNAL_S)
        }

    def _could_go(self, train: Train) -> bool:
        traffic = self._traffic
        if not self._sent.should_have_moved(train) or not (train.station or stands_at_signal(traffic, train)):
            return False
        has_a_route_ahead = train.last_route != train.route
        is_at_its_end = train.station is not None and train.progress + 1 >= len(train.timetable)
        if has_a_route_ahead or is_at_its_end:
            return False
        intents = self._intents.of(train.id, Intent)
        barred = {use.route for intent in intents for use in route_uses_kept_from(train, intent)}
        routes = [route for route in traffic.next_routes(train) if route not in barred]
        if all(other.stands for other in traffic.trains.values()):  # so none is on its way from the other end
            return any(is_open(traffic, route) and not traffic.in_the_way(train, route) for route in routes)
        return any(is_free(traffic, train, route) for route in routes)

    def _possible_blockers(self, train: Train) -> list[str]:
        standing = (other for other in self._traffic.trains.values() if other.stands and other is not train)
        return [other.id for other in standing if _is_on_either_path(self._traffic, train, other)]

    def track_choices_that_keep(self, name: str) -> list[Intent]:
        """The intents that keep the train from another track which is free."""
        traffic, train = self._traffic, self._traffic.trains[name]
        free = {route for route in traffic.next_routes(train) if is_free(traffic, train, route)}
        bars = (bar for bar in self._intents.of(name, RouteBar) if bar.waits_for is None and not bar.is_vital)
        choices: list[Intent] = [*self._intents.of(name, TrackChoice), *bars]
        return [choice for choice in choices if any(use.route in free for use in route_uses_kept_from(train, choice))]


def _is_on_either_path(traffic: Traffic, one: Train, other: Train) -> bool:
    """Whether either train is on track that the other has yet to use."""
    if _sections_ahead(traffic, one) & sections_taken_by(traffic, other):
        return True
    return bool(_sections_ahead(traffic, other) & sections_taken_by(traffic, one))


def _sections_ahead(traffic: Traffic, train: Train) -> set[str]:
    """Including those of its vehicle's next course, for which a deadlock guard keeps room too."""
    is_off_the_model = train.route_use is None and train.route is not None
    if is_off_the_model:
        routes: Iterable[str] = traffic.next_routes(train)
    else:
        names = [train.id, train.next_course.id] if train.next_course else [train.id]
        routes = (use.route for name in names for use in route_uses_to_come(traffic, name))
    return {section for route in routes for section in traffic.model.sections_by_route[route]} | _platforms(
        traffic, train
    )


def sections_taken_by(traffic: Traffic, train: Train) -> set[str]:
    return traffic.sections_of(train) | _platforms(traffic, train)


def _platforms(traffic: Traffic, train: Train) -> set[str]:
    """The sections on which a train that has not started may be standing."""
    if train.route is not None or train.route_graph is None:
        return set()
    platforms = set(filter(None, map(train.route_graph.platform, train.route_graph.first_route_uses)))
    return (platforms & {inherited_track(traffic, train)}) or platforms
