"""Names trains that stand for long although no command keeps them: they have met head on, or lack a route."""

from otbridge.engine import assumptions
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.deadlock.wait_for_graph import trains_in_deadlock
from otbridge.engine.state.route_queries import is_free, next_to_enter
from otbridge.engine.state.train import Train
from otbridge.model.settings import RouteMode
from otbridge.support.clock import format_time

_STANDING_S = 300.0


class DeadlockCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context = context
        self._next_look = context.traffic.time + _STANDING_S

    def check(self) -> None:
        traffic, sent = self._context.traffic, self._context.sent
        if traffic.time < self._next_look:
            return
        self._next_look = traffic.time + _STANDING_S / 5
        overdue = [
            train
            for train in traffic.trains.values()
            if traffic.time - train.last_moved >= _STANDING_S and sent.should_have_moved(train, _STANDING_S)
        ]
        for train in overdue:
            self._check_its_ids(train)
        on_track = [train for train in overdue if train.route]
        if len(on_track) > 1 and (names := trains_in_deadlock(traffic, on_track)):
            self._next_look = float("inf")
            self._context.warnings.warn(
                f"{format_time(traffic.time)}: {', '.join(names[:6])} block one another, and no hold is the "
                "cause. So this OpenTrack has no guard against deadlock on single track. In OpenTrack, have the routes "
                "over single track reserved together, up to the next loop.",
                train=names[0],
            )

    def _check_its_ids(self, train: Train) -> None:
        context, mode = self._context, self._context.capabilities.route_mode
        if mode is RouteMode.AUTOMATIC or not context.assumption_log.is_open(assumptions.NAMES):
            return
        for route in next_to_enter(train):
            is_given = context.sent.may_take(train, route, mode) and is_free(context.traffic, train, route)
            if is_given and not (train.id + route).isascii():
                context.assumption_log.refute(
                    assumptions.NAMES, f"{train.id} does not take route {route}, which it was given.", train.id
                )
