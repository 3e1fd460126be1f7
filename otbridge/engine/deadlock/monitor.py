"""Decides when to search for circular waits, since the search is too slow for every tick.

The search runs at once for a new precedence, often while a cycle may be closing, and otherwise seldom.
"""

from otbridge.engine.deadlock.stalled_trains import StalledTrains
from otbridge.engine.deadlock.wait_for_graph import PATIENCE_S, break_cycles
from otbridge.engine.intents import Intent, Intents, Wait
from otbridge.engine.state.traffic import Traffic
from otbridge.model.paths.route_graph import RouteUse

_AFTER_A_GUESS_S = PATIENCE_S / 3
_WHILE_ALL_RUN_S = 6 * PATIENCE_S


class DeadlockMonitor:
    def __init__(self, traffic: Traffic, intents: Intents, stalled_trains: StalledTrains) -> None:
        self._traffic, self._intents, self._stalled_trains = traffic, intents, stalled_trains
        self._not_before = self._at_the_latest = traffic.time
        self._precedences_seen = 0
        self._choices: dict[str | None, RouteUse | None] = {}
        """What the trains that have intents had chosen at the last search."""

    def watch(self) -> None:
        intents, now = self._intents, self._traffic.time
        has_new_precedences = intents.precedences_stated != self._precedences_seen
        if not has_new_precedences and now < self._not_before:
            return
        choices = {name: self._last_choice(name) for name in intents.by_train}
        has_changed = has_new_precedences or not choices.items() <= self._choices.items()
        if has_changed or now >= self._at_the_latest or any(map(self._may_close_a_cycle, intents)):
            has_guessed = break_cycles(self._traffic, intents, self._stalled_trains)
            self._precedences_seen, self._choices = intents.precedences_stated, choices
            self._not_before = now + (_AFTER_A_GUESS_S if has_guessed else PATIENCE_S)
            self._at_the_latest = now + _WHILE_ALL_RUN_S

    def _last_choice(self, name: str | None) -> RouteUse | None:
        """The last route use that the train has reserved at a fork."""
        train = self._traffic.trains.get(name or "")
        use = train.route_use_of(train.last_route or "") if train else None
        while use and len(use.before) == 1 and len(use.before[0].next) == 1:
            use = use.before[0]
        return use

    def _may_close_a_cycle(self, intent: Intent) -> bool:
        """A precedence is harmless while its first train runs, and its second train runs or stands at a stop."""
        trains = self._traffic.trains
        train = trains.get(intent.train or "")
        if not isinstance(intent, Wait) or intent.clearing_point_m is None:
            return train is not None and train.stands
        first = trains.get(intent.waits_for or "")
        return first is None or first.stands or (train is not None and train.halted)
