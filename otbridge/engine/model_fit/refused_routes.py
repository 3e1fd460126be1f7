"""Finds a train that stands before a free route that it was given. OpenTrack ignores a wrong ID, and says nothing.

Only a route that no event has named can have a wrong ID. But a train may also stand for its passengers, or because the
interlocking keeps the track for another train. So the rules are:
- Where no deadlock is possible, or on plain line with a free way to the next station, nothing else keeps the train.
- Anywhere else a guard against deadlock may keep it. So every train on such track must have stood for five minutes
  with no time to wait for; or for fifteen, if a policy keeps that train.
- At a stop, the train must have stood for longer than the model's dwell delays can last.
"""

import math
from functools import cached_property

from otbridge.engine import assumptions
from otbridge.engine.capabilities import Capabilities
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.deadlock.stalled_trains import sections_taken_by
from otbridge.engine.intents import Intents, Wait
from otbridge.engine.state.aliases import Ids
from otbridge.engine.state.route_queries import (
    is_open,
    line_to_next_station,
    next_to_enter,
    sections_maybe_reserved,
    sections_of_route,
    stands_at_signal,
)
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.model.two_way import TwoWayTrack

_PATIENCE_S = 20.0  # on top of the time to set the route
_AT_THE_ORIGIN_S = 120.0  # longer than it takes to try the other route modes
_STANDSTILL_S = 300.0
_STANDSTILL_WHILE_KEPT_S = 900.0  # by then, a circular wait would have been broken


class RefusedRoutes:
    def __init__(
        self,
        model: Model,
        traffic: Traffic,
        sent: SentCommands,
        intents: Intents,
        capabilities: Capabilities,
        ids: Ids,
    ) -> None:
        self._traffic, self._sent, self._intents, self._capabilities, self._ids = (
            traffic,
            sent,
            intents,
            capabilities,
            ids,
        )
        self._may_halt = {halt.train for halt in model.halts}
        self._suspects: dict[tuple[Train, str], float] = {}
        """Each with the time since which the train has stood before the route."""
        self._found: dict[str, str] = {}
        """By route: the train."""

    def look(self) -> tuple[str, str] | None:
        """A train and its route, if one has been found just now."""
        earlier, self._suspects = self._suspects, {}
        capabilities, now = self._capabilities, self._traffic.time
        if capabilities.route_mode is RouteMode.AUTOMATIC or not capabilities.is_obeyed(assumptions.IN_TIME):
            return None
        for train in self._traffic.trains.values():
            if route := self._refused_by(train):
                since = self._suspects[train, route] = max(earlier.get((train, route), now), train.last_moved)
                if route not in self._found and now - since >= self._patience_s(train):
                    self._found[route] = train.id
                    return train.id, route
        return None

    def next_look(self) -> float:
        """When a train will have stood before its route for long enough."""
        open_cases = (each for each in self._suspects.items() if each[0][1] not in self._found)
        return min((since + self._patience_s(train) for (train, _), since in open_cases), default=math.inf)

    def still_refused(self) -> list[tuple[str, str]]:
        return [(train, route) for route, train in self._found.items() if self._ids.is_unclaimed(route)]

    def _refused_by(self, train: Train) -> str | None:
        traffic = self._traffic
        is_at_origin = train.route is None and train.was_created and not train.visits
        is_on_its_way = bool(train.visits) and (train.station is not None or stands_at_signal(traffic, train))
        if not train.stands or not (is_at_origin or is_on_its_way) or train.id in self._may_halt:
            return None
        calls_done = train.progress + 1 if train.station else train.progress
        if calls_done >= len(train.timetable) or not self._has_nothing_to_wait_for(train, 0.0):
            return None
        if is_at_origin and traffic.planned_times.differing and not traffic.planned_times.is_known(train.id):
            return None  # it may be planned later than we think
        choices = next_to_enter(train)
        if any(route in train.reserved_at for route in choices):
            return None
        for route in choices:
            is_unnamed = self._ids.is_unclaimed(route) and (train.id + route).isascii()  # else see assumptions.NAMES
            is_given = self._sent.may_take(train, route, self._capabilities.route_mode)
            if is_unnamed and is_given and self._is_open_and_clear(train, route) and self._is_the_cause(train, route):
                return route
        return None

    def _is_open_and_clear(self, train: Train, route: str) -> bool:
        traffic, sections = self._traffic, sections_of_route(self._traffic, route)
        sections |= traffic.model.signalling.overlap_sections(route)
        if traffic.model.signalling.shared_sections and train.route in traffic.model.routes:
            sections |= sections_of_route(traffic, train.route or "")  # a train ahead keeps it from its signal
        others = (each for each in traffic.trains.values() if each is not train)
        return is_open(traffic, route) and all(sections.isdisjoint(self._may_be_taken_by(other)) for other in others)

    def _may_be_taken_by(self, train: Train) -> set[str]:
        traffic, last = self._traffic, train.last_route or ""
        overlap = traffic.model.signalling.overlap_sections(last) if last in traffic.model.routes else set()
        return sections_taken_by(traffic, train) | sections_maybe_reserved(traffic, train) | overlap

    def _has_nothing_to_wait_for(self, train: Train, since_s: float) -> bool:
        free_since = self._sent.free_to_go_since(train)
        if free_since is None or not train.stands:
            return False
        if train.route is None and train.course and train.course.start is not None:
            free_since = max(free_since, train.course.start + (train.entry_delay_s or 0.0))
        return self._traffic.time - free_since >= since_s

    @cached_property
    def _guarded(self) -> set[str]:
        return TwoWayTrack(self._traffic.model).guarded

    def _is_the_cause(self, train: Train, route: str) -> bool:
        traffic = self._traffic
        if route not in self._guarded or self._is_on_plain_line(train, route):
            return True
        others = (each for each in traffic.trains.values() if each is not train)
        return all(
            self._has_nothing_to_wait_for(other, self._standstill_s(other))
            for other in others
            if other.route_graph is None or not self._guarded.isdisjoint([*other.routes, *traffic.next_routes(other)])
        )

    def _standstill_s(self, train: Train) -> float:
        least_s = _STANDSTILL_WHILE_KEPT_S if self._intents.of(train.id, Wait) else _STANDSTILL_S
        return least_s + self._longest_dwell_delay_s(train)

    def _is_on_plain_line(self, train: Train, route: str) -> bool:
        traffic, route_use = self._traffic, train.route_use
        if route_use is None or len(route_use.next) > 1:
            return False
        if any(point.track for each in (route_use.route, route) for point in traffic.model.routes[each].stations):
            return False
        line = line_to_next_station(traffic, train, route)
        if any(line & sections_taken_by(traffic, other) for other in traffic.trains.values() if other is not train):
            return False
        last = next((each for each in route_use.next[0].onward() if len(each.next) != 1), route_use)
        return not last.next or any(not traffic.in_the_way(train, each.route) for each in last.next)

    def _patience_s(self, train: Train) -> float:
        if train.route is None:
            return _AT_THE_ORIGIN_S
        return _PATIENCE_S + self._traffic.model.simulation.route_setting_s + self._longest_dwell_delay_s(train)

    def _longest_dwell_delay_s(self, train: Train) -> float:
        delay = self._traffic.model.category_of(train.course).dwell_delay
        return delay.longest_s if delay and train.station and train.visits else 0.0
