"""Finds out OpenTrack's route mode, which OTD does not tell.

- A train that takes a route which we have not given it shows the automatic mode.
- If the first train that is due does not start, the other modes' route commands are tried in turn. The one that
  moves it shows the mode, and the run goes on in that.
"""

from otbridge.engine import assumptions
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.state.route_queries import is_free, sections_of_route
from otbridge.engine.state.train import Train
from otbridge.model.settings import RouteMode

_OVERDUE_S = 45.0
_TRIAL_S, _BETWEEN_ROUNDS_S = 15.0, 90.0
_GIVE_UP_S = 600.0  # an entry delay could be this long


def barred_route_was_taken(context: CheckContext, train: Train, seen: str) -> None:
    """While the route mode is not known, the automatic mode is the likelier cause."""
    if context.assumption_log.is_open(assumptions.ROUTE_MODE):
        _adopt(context, RouteMode.AUTOMATIC, train, seen)
    else:
        context.refute(assumptions.BARS_HOLD, seen, train.id)


def _adopt(context: CheckContext, mode: RouteMode, train: Train, seen: str) -> None:
    expected = context.traffic.model.simulation.route_mode
    context.capabilities.adopt_route_mode(mode)
    goes_on = f" The run goes on in the {mode} mode." if context.steers else ""
    context.assumption_log.refute(
        assumptions.ROUTE_MODE, f"{seen} So OpenTrack's route mode is {mode}, not {expected}.{goes_on}", train.id
    )


class RouteModeCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context, self._traffic, self._sent = context, context.traffic, context.sent
        self._expected = context.capabilities.route_mode
        self._untried, self._next_round = self._other_modes(), 0.0
        self._trial_ends: float | None = None
        self._a_train_has_started = False
        self._started: set[Train] = set()

    def _other_modes(self) -> list[RouteMode]:
        return [each for each in (RouteMode.ALLOWED, RouteMode.RESERVED) if each is not self._expected]

    @property
    def awaits_the_first_start(self) -> bool:
        return not self._a_train_has_started and bool(self._traffic.trains)

    def check(self) -> None:
        context = self._context
        if not self._a_train_has_started:
            self._watch_the_first_start()
        if context.capabilities.route_mode is RouteMode.AUTOMATIC:
            if context.assumption_log.is_open(assumptions.ROUTE_MODE) and self._unpermitted_entry():
                context.assumption_log.confirm(assumptions.ROUTE_MODE)
        elif taken := self._unpermitted_entry():
            train, route = taken
            _adopt(context, RouteMode.AUTOMATIC, train, f"{train.id} took route {route}, which it had not been given.")

    def _unpermitted_entry(self) -> tuple[Train, str] | None:
        """Looks at every route while the mode is in question, and after that only at each train's first."""
        traffic, is_open = self._traffic, self._context.assumption_log.is_open(assumptions.ROUTE_MODE)
        for train in traffic.trains.values():
            if not train.was_created or train.route is None or (train in self._started and not is_open):
                continue
            permitted = self._sent.permitted.get(train.id, {})
            if train not in self._started and self._was_waiting_for(train, permitted.get(train.route)):
                self._context.assumption_log.confirm(assumptions.ROUTE_MODE)
            self._started.add(train)
            for route in (train.route, *train.reserved_at):
                # A route that the model lacks could not be given; in the automatic mode none is.
                is_known = train.route_graph is None or route in train.route_graph.next or not permitted
                if route not in permitted and is_known:
                    return train, route
        return None

    def _was_waiting_for(self, train: Train, permitted_at: float | None) -> bool:
        due = _due(train)
        if due is None or permitted_at is None:
            return False
        return self._context.capabilities.route_mode is not RouteMode.AUTOMATIC and due < permitted_at

    def _watch_the_first_start(self) -> None:
        context, now = self._context, self._traffic.time
        created = [train for train in self._traffic.all_trains if train.was_created]
        if started := next((train for train in created if train.route or train.visits), None):
            self._a_train_has_started = True
            if self._trial_ends is not None:
                mode = context.capabilities.route_commands
                seen = f"{started.id} did not start until it was given its route as in the {mode} mode."
                _adopt(context, mode, started, seen)
        elif self._trial_ends is None or now >= self._trial_ends:
            self._trial_ends = None
            context.capabilities.send_route_commands_of(self._expected)
            overdue = [
                (now - due, train) for train in created if (due := self._could_have_started_at(train)) is not None
            ]
            overdue_s, train = max(overdue, key=lambda each: each[0], default=(0.0, None))
            if train is not None and overdue_s >= _OVERDUE_S:
                self._try_next_mode(train, overdue_s)

    def _could_have_started_at(self, train: Train) -> float | None:
        due, free_since = _due(train), self._sent.free_to_go_since(train)
        if due is None or free_since is None or train.deleted is not None:
            return None
        starts = train.route_graph.starts if train.route_graph else ()
        if self._expected is not RouteMode.AUTOMATIC:
            starts = tuple(route for route in starts if self._sent.may_take(train, route, self._expected))
            if not starts:
                return None  # it waits for its route, as it should
            due = max(due, min(self._sent.permitted[train.id][route] for route in starts))
        if starts and not any(is_free(self._traffic, train, route) for route in starts):
            return None
        return None if self._may_wait_for_one_that_stands(train) else max(due, free_since)

    def _may_wait_for_one_that_stands(self, train: Train) -> bool:
        """Whether a train that is not overdue itself stands on this train's path. No event shows that."""
        traffic = self._traffic
        if train.route_graph is None:
            return False
        needed = {name for route in train.route_graph.route_ids for name in sections_of_route(traffic, route)}
        needed |= set(filter(None, map(train.route_graph.platform, train.route_graph.first_route_uses)))
        return any(
            other.route_graph.platform(route_use) in needed
            for other in traffic.trains.values()
            if other.route_graph and other is not train and other.first_seen <= train.first_seen
            if (_due(other) or 0) + _OVERDUE_S > traffic.time
            for route_use in other.route_graph.first_route_uses
        )

    def _try_next_mode(self, train: Train, overdue_s: float) -> None:
        context = self._context
        can_try = context.steers and train.route_graph is not None and bool(train.route_graph.starts)
        if not self._untried and overdue_s < _GIVE_UP_S and self._traffic.time >= self._next_round:
            self._untried = self._other_modes()  # a policy may have held the train during the last round
        if can_try and self._untried:
            self._next_round = self._traffic.time + _BETWEEN_ROUNDS_S
            context.capabilities.send_route_commands_of(self._untried.pop(0))
            self._trial_ends = self._traffic.time + _TRIAL_S
        elif overdue_s >= _GIVE_UP_S:
            seen = f"{train.id} is {overdue_s / 60:.0f} minutes overdue, and no train has started. "
            if can_try:
                seen += "Giving it its route has not helped, so the model's route IDs may not be OpenTrack's."
            else:
                seen += "OpenTrack's route mode is most likely allowed or reserved, in which trains wait for routes."
            context.refute(
                assumptions.ROUTE_MODE, seen, train.id, *(train.route_graph.starts if train.route_graph else ())
            )


def _due(train: Train) -> float | None:
    start = train.course.start if train.course else None
    return None if start is None else max(start + (train.entry_delay_s or 0.0), train.first_seen)
