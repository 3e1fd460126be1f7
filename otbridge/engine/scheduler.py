"""Decides when the engine next needs a tick. Each tick pauses OpenTrack, so ticks that nobody needs are left out.

Rules:
- The decision is made at a tick, from the picture and the plan. So it is the same over TCP, in process and on a log.
- An intent in force gets a tick every 15 s once it could end.
- A new train that needs routes from us gets a tick at once. Where all trains must report their positions, a new train
  gets a tick soon.
- So where we give the routes, no tick is left out unless the events agree with the model's timetable.
"""

import math
from collections import defaultdict, deque

from otbridge.engine.capabilities import Capabilities
from otbridge.engine.intents import Intent, Intents, TrackChoice, Wait
from otbridge.engine.policy.runner import PolicyRunner
from otbridge.engine.state.traffic import Traffic
from otbridge.model.settings import RouteMode
from otbridge.model.trains import Course
from otbridge.otd.message import Event, Group

_NO_CHANGES = (Group.SERVER, Group.SIMULATION, Group.POSITION, Group.SIGNAL, Group.INFRA_PART, None)


class EventCounts:
    """How many events of each kind have come."""

    def __init__(self) -> None:
        self.by_kind: defaultdict[type[Event], int] = defaultdict(int)

    def groups(self) -> set[Group | None]:
        return {kind.group for kind in self.by_kind}

    def changes(self) -> int:
        """The number of events that are about a train, its stops or its routes."""
        return sum(count for kind, count in self.by_kind.items() if kind.group not in _NO_CHANGES)


_LONGEST_SLEEP_S = 60.0
_WITH_NO_POLICY_S = 240.0
_WHILE_IN_FORCE_S = 15.0
"""A precedence may end this much late at no cost: the first train has yet to clear the track that it has reserved."""
_AFTER_COMMANDS_S = _WHILE_OVERDUE_S = 30.0
_MAY_BE_EARLY_S = 2 * _LONGEST_SLEEP_S


class _PendingTrains:
    """The trains that have yet to appear."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._sort()

    def _sort(self) -> None:
        traffic = self._traffic
        self._model = traffic.model
        absent = (each for each in traffic.model.courses if traffic.may_yet_appear(each))
        awaited = (each for each in absent if not traffic.began_before_we_came(each) or traffic.is_to_come(each))
        self._later = deque(sorted(awaited, key=lambda each: each.appears or 0.0))
        self._overdue: list[Course] = []
        self._next_due, self._seen = -math.inf, 0

    def _update(self) -> None:
        traffic, later = self._traffic, self._later
        while later and (later[0].appears or 0.0) < traffic.time:
            self._overdue.append(later.popleft())
        self._overdue = list(filter(traffic.may_yet_appear, self._overdue))
        self._next_due = (later[0].appears or 0.0) if later else math.inf
        self._seen = len(traffic.latest)

    def next_look(self, *, at_once: bool) -> float:
        """When to look for new trains. With `at_once`, each train is seen at the first tick after it has appeared."""
        traffic = self._traffic
        if traffic.model is not self._model:
            self._sort()
        if traffic.time > self._next_due or len(traffic.latest) != self._seen:
            self._update()
        if not at_once:
            return min(self._next_due + 0.01, traffic.time + _WHILE_OVERDUE_S if self._overdue else math.inf)
        may_turn_round = any(train.next_course for train in traffic.trains.values())
        return traffic.time if self._overdue or may_turn_round else self._next_due - _MAY_BE_EARLY_S


class TickScheduler:
    def __init__(self, traffic: Traffic, runner: PolicyRunner, intents: Intents, capabilities: Capabilities) -> None:
        self._traffic, self._runner, self._intents, self._capabilities = traffic, runner, intents, capabilities
        self._pending = _PendingTrains(traffic)

    def next_need(self, *, has_commanded: bool, watches_all: bool, trusts_timetable: bool) -> float:
        """`has_commanded` is for commands whose effects are still to be followed, even if their intents have ended."""
        traffic, runner, intents, mode = self._traffic, self._runner, self._intents, self._capabilities.route_commands
        follows_closely = mode is RouteMode.RESERVED or runner.wakes_on_change
        if follows_closely and traffic.trains:
            return traffic.time
        gives_routes = mode is not RouteMode.AUTOMATIC
        if gives_routes and not (trusts_timetable and traffic.planned_times.checked):
            return traffic.time
        by = min(runner.wakes_at, traffic.time + self._sleep_s(has_commanded=has_commanded, gives_routes=gives_routes))
        if intents.by_train and by > traffic.time + _WHILE_IN_FORCE_S:
            unchanged_s = min(map(self._stays_as_it_is_s, intents))
            by = min(by, traffic.time + max(unchanged_s, _WHILE_IN_FORCE_S))
        has_intents_for_new_trains = any(name and name not in traffic.latest for name in intents.by_train)
        at_once = follows_closely or mode is RouteMode.ALLOWED or has_intents_for_new_trains or bool(intents.raw)
        return min(by, self._pending.next_look(at_once=at_once)) if at_once or watches_all else by

    def _sleep_s(self, *, has_commanded: bool, gives_routes: bool) -> float:
        if has_commanded:
            return _AFTER_COMMANDS_S
        return _LONGEST_SLEEP_S if self._runner.labels or gives_routes else _WITH_NO_POLICY_S

    def _stays_as_it_is_s(self, intent: Intent) -> float:
        """A precedence cannot end before its first train could have come to the clearing point at top speed."""
        if isinstance(intent, TrackChoice):
            return math.inf
        if not isinstance(intent, Wait) or intent.clearing_point_m is None:
            return 0.0
        first = self._traffic.trains.get(intent.waits_for or "")
        if first is None or first.route_use is None or not first.top_speed_kmh or first.halted:
            return 0.0
        if first.reported_at < self._traffic.time - _WHILE_IN_FORCE_S:
            return 0.0
        left_m = intent.clearing_point_m - first.route_use.nominal_m - self._traffic.offset_m(first)
        return left_m * 3.6 / first.top_speed_kmh
