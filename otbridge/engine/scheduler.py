"""When the engine itself next needs a tick. While no policy needs one either, the simulation is not paused.

Rules:
- All of this is decided at a tick, from the picture and the plan. So it is the same over TCP, in process and on a log.
- Whatever is in force is looked after every few ticks once it could end, and at each while OpenTrack has yet to show
  that it obeys.
- Trains that need routes from us get a tick at once. Where all must report their positions, a new one gets one soon.
- So where routes are ours to give, no tick is left out unless the events agree with the model's timetable.
"""

import math
from collections import defaultdict, deque

from otbridge.engine.capabilities import Capabilities
from otbridge.engine.intents import Intent, Intents, TrackChoice, Wait
from otbridge.engine.policy.runner import PolicyRunner
from otbridge.engine.state.traffic import Traffic
from otbridge.model.railway import RouteMode
from otbridge.model.trains import Course
from otbridge.otd.message import Event, Group

_NO_CHANGES = (Group.SERVER, Group.SIMULATION, Group.POSITION, Group.SIGNAL, Group.INFRA_PART, None)


class EventCounts:
    def __init__(self) -> None:
        self.by_kind: defaultdict[type[Event], int] = defaultdict(int)

    def groups(self) -> set[Group | None]:
        return {kind.group for kind in self.by_kind}

    def changes(self) -> int:
        """The events that tell of a train, its stops or its routes."""
        return sum(count for kind, count in self.by_kind.items() if kind.group not in _NO_CHANGES)


_LONGEST_SLEEP_S, _WITH_NO_POLICY_S = 60.0, 240.0
_WHILE_IN_FORCE_S = 15.0
"""An order may end this much late at no cost: the first train has yet to clear the track that it has reserved."""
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
        self._next_due, self._seen = (later[0].appears or 0.0) if later else math.inf, len(traffic.latest)

    def next_look(self, *, at_once: bool) -> float:
        """With `at_once`, so that none is seen later than at the first tick after it has appeared."""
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
        self._newcomers = _PendingTrains(traffic)

    def next_need(self, *, has_commanded: bool, watches_all: bool, trusts_timetable: bool) -> float:
        """`has_commanded` is for commands whose effects are still to be followed, even if their intents have ended."""
        traffic, runner, intents, mode = self._traffic, self._runner, self._intents, self._capabilities.route_commands
        follows_closely = mode is RouteMode.RESERVED or runner.wakes_on_change
        if follows_closely and traffic.trains:
            return traffic.time
        gives_routes = mode is not RouteMode.AUTOMATIC
        if gives_routes and not (trusts_timetable and traffic.planned_times.checked):
            return traffic.time
        sleep_s = _LONGEST_SLEEP_S if runner.labels or gives_routes else _WITH_NO_POLICY_S
        sleep_s = _AFTER_COMMANDS_S if has_commanded else sleep_s
        by, at_once = min(runner.wakes_at, traffic.time + sleep_s), follows_closely or mode is RouteMode.ALLOWED
        if intents.by_train:
            if by > traffic.time + _WHILE_IN_FORCE_S:
                by = min(by, traffic.time + max(min(map(self._stays_as_it_is_s, intents)), _WHILE_IN_FORCE_S))
            at_once = at_once or any(name and name not in traffic.latest for name in intents.by_train)
        at_once = at_once or bool(intents.raw)
        return min(by, self._newcomers.next_look(at_once=at_once)) if at_once or watches_all else by

    def _stays_as_it_is_s(self, intent: Intent) -> float:
        """An order keeps nobody needlessly before the first train could have come to the signal in question."""
        if isinstance(intent, TrackChoice):
            return math.inf
        if not isinstance(intent, Wait) or intent.clearing_point_m is None:
            return 0.0
        first = self._traffic.trains.get(intent.waits_for or "")
        if first is None or first.route_use is None or not first.top_speed_kmh or first.halted:
            return 0.0
        left_m = intent.clearing_point_m - first.route_use.nominal_m - self._traffic.offset_m(first)
        return (
            left_m * 3.6 / first.top_speed_kmh if first.reported_at >= self._traffic.time - _WHILE_IN_FORCE_S else 0.0
        )
