"""Ends the waits that nothing else would end. The wait-for graph finds circular waits; this module ends the others.

Rules, for a hold, a bar or a precedence that waits for another train:
- It ends at once when that train is cancelled or given up (see `traffic.py`).
- If neither the model nor an event knows that train, it ends when it has kept its own train for 25 minutes.
- If every train has stood for ten minutes with no time to wait for, the oldest wait ends, and the next a minute later.
  A train that stands away from any signal has broken down, and will go on. Until it does, no such wait ends.
"""

from otbridge.engine.commands.precedence import route_uses_kept_from, why_not_coming
from otbridge.engine.intents import Hold, Intents, Wait
from otbridge.engine.state.route_queries import stands_at_signal
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train

_FOR_AN_UNKNOWN_TRAIN_S = 1500.0
_STANDSTILL_S = 600.0
_BETWEEN_ENDINGS_S = 60.0


class EndlessWaits:
    def __init__(self, traffic: Traffic, intents: Intents) -> None:
        self._traffic, self._intents = traffic, intents
        self._not_before = traffic.time

    def end(self) -> list[str]:
        """Returns the policies whose waits have ended."""
        traffic, intents = self._traffic, self._intents
        waits = [each for each in intents if isinstance(each, Wait) and each.waits_for is not None]
        for wait in waits:
            awaited = wait.waits_for or ""
            if reason := why_not_coming(traffic, awaited):
                intents.withdraw(wait, traffic.time, f"{awaited} {reason}")
            elif wait.train in traffic.plan_changes.cancelled and wait.train not in traffic.latest:
                intents.withdraw(wait, traffic.time, f"{wait.train} is cancelled")
            elif self._is_unknown(awaited) and self._kept_for_s(wait) >= _FOR_AN_UNKNOWN_TRAIN_S:
                intents.forbid(wait, traffic.time, f"nothing shows that {awaited} is coming")
        if waits and traffic.time >= self._not_before and all(map(self._is_at_a_standstill, traffic.trains.values())):
            self._end_the_oldest([each for each in waits if each.active and each.waits_for in traffic.trains])
        return [wait.policy for wait in waits if not wait.active]

    def _is_unknown(self, name: str) -> bool:
        course = self._traffic.model.course_by_id.get(name)
        return name not in self._traffic.latest and (course is None or not self._traffic.is_to_come(course))

    def _kept_for_s(self, wait: Wait) -> float:
        """For how long it has been keeping its train standing. A hold with an end time does not count."""
        train = self._traffic.trains.get(wait.train or "")
        if train is None or not train.stands or (isinstance(wait, Hold) and wait.until is not None):
            return 0.0
        if isinstance(wait, Hold):
            keeps_it = train.stands_at(wait.call)
        else:
            keeps_it = any(
                route_use.route in self._traffic.next_routes(train) for route_use in route_uses_kept_from(train, wait)
            )
        return self._traffic.time - max(train.due_to_move(), wait.since) if keeps_it else 0.0

    def _is_at_a_standstill(self, train: Train) -> bool:
        traffic = self._traffic
        if traffic.overdue_to_move_s(train) < _STANDSTILL_S:
            return False
        has_broken_down = train.station is None and train.route is not None and not stands_at_signal(traffic, train)
        ends = (hold.until for hold in self._intents.of(train.id, Hold) if train.stands_at(hold.call))
        return not has_broken_down and all(end is None for end in ends)

    def _end_the_oldest(self, waits: list[Wait]) -> None:
        keeping = (each for each in waits if self._kept_for_s(each) > 0)
        if oldest := min(keeping, key=lambda each: (each.is_vital, each.since), default=None):
            now = self._traffic.time
            self._intents.forbid(oldest, now, f"no train has moved for {_STANDSTILL_S / 60:g} minutes")
            self._not_before = now + _BETWEEN_ENDINGS_S
