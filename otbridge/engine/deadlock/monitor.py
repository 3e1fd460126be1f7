"""When to look for circles of waits: at once for a new order, often while one may be closing, and otherwise seldom."""

from otbridge.engine.deadlock.stalled_trains import StalledTrains
from otbridge.engine.deadlock.wait_for_graph import PATIENCE_S, break_circles
from otbridge.engine.intents import Intent, Intents, Wait
from otbridge.engine.state.traffic import Traffic

_WHILE_ALL_RUN_S = 6 * PATIENCE_S


class DeadlockMonitor:
    def __init__(self, traffic: Traffic, intents: Intents, lingering: StalledTrains) -> None:
        self._traffic, self._intents, self._lingering = traffic, intents, lingering
        self._not_before = self._at_the_latest = traffic.time
        self._tracks: dict[str | None, object] = {}
        """What the trains that have intents had chosen at the last look."""

    def watch(self) -> None:
        intents, now = self._intents, self._traffic.time
        if not intents.has_new_orders and now < self._not_before:
            return
        tracks = {name: self._last_choice(name) for name in intents.by_train}
        has_news = intents.has_new_orders or not tracks.items() <= self._tracks.items()
        if has_news or now >= self._at_the_latest or any(map(self._is_in_doubt, intents)):
            has_guessed = break_circles(self._traffic, intents, self._lingering)
            intents.has_new_orders, self._tracks = False, tracks
            self._not_before = now + (PATIENCE_S / 3 if has_guessed else PATIENCE_S)
            self._at_the_latest = now + _WHILE_ALL_RUN_S

    def _last_choice(self, name: str | None) -> object:
        """The last route use that the train has reserved at a fork."""
        train = self._traffic.trains.get(name or "")
        route_use = train.route_use_of(train.last_route or "") if train else None
        while route_use and len(route_use.before) == 1 and len(route_use.before[0].next) == 1:
            route_use = route_use.before[0]
        return route_use

    def _is_in_doubt(self, intent: Intent) -> bool:
        """An order is not while its first train runs, and its second runs or stands at a stop."""
        trains = self._traffic.trains
        train = trains.get(intent.train or "")
        if not isinstance(intent, Wait) or intent.clearing_point_m is None:
            return train is not None and train.stands
        first = trains.get(intent.waits_for or "")
        return first is None or first.stands or (train is not None and train.halted)
