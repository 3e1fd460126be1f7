"""Checks that a held train leaves its exit route free. Otherwise it blocks the very train that it waits for.

With `routeReserved`, the reservation is seen directly. Without it, the sign is another train that stands before a route
which seems free, and which conflicts with the held train's exit. The exit is then assumed to be reserved, and a hold
that waits for the other train is withdrawn. If the held train now leaves first, it did have the route.
"""

from typing import NamedTuple

from otbridge.engine import assumptions
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.conformance.route_mode import barred_route_was_taken
from otbridge.engine.intents import Hold
from otbridge.engine.state.route_queries import (
    is_free,
    is_open,
    line_to_next_station,
    next_to_enter,
    sections_of_route,
    stands_at_signal,
)
from otbridge.engine.state.train import Train
from otbridge.engine.state.updates import drop_inferred, infer_reservation
from otbridge.model.calls import Call

_TOO_EARLY_S = 60.0  # no train needs its exit this long before it may leave
_SHOULD_HAVE_ASKED_S = 10.0
_BLOCKED_AT_SIGNAL_S = 10.0  # on top of the time to set a route
_BLOCKED_AT_STOP_S = 20.0


class _Suspicion(NamedTuple):
    """A held train seems to have its exit route, since another train is blocked."""

    held: Train
    call: Call
    blocked: Train
    blocked_last_moved: float
    at_signal: bool
    since: float


class ExitCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context, self._traffic, self._sent = context, context.traffic, context.sent
        self._blocked_since: dict[tuple[Train, Train], float] = {}
        self._suspicions: list[_Suspicion] = []

    def check(self) -> None:
        if self._suspicions:
            self._suspicions = [each for each in self._suspicions if not self._is_settled(each)]
            self._context.capabilities.doubt_exits(bool(self._suspicions))
        if not self._sent.waits and not self._blocked_since:
            return
        held = [train for train in self._sent.waits if train.station is not None and self._is_kept_from_exit(train)]
        for train in held:
            self._look_at_exit(train)
        if not self._traffic.sees_reservations:
            self._look_for_blocked_trains(held)

    def _is_kept_from_exit(self, train: Train) -> bool:
        exits, capabilities = next_to_enter(train), self._context.capabilities
        if not exits or train.route is None or train in self._traffic.inferred:
            return False
        if capabilities.bars_routes:
            return not any(self._sent.may_take(train, route, capabilities.route_mode) for route in exits)
        return self._sent.lengthened_since(train) is not None

    def _look_at_exit(self, train: Train) -> None:
        assumption_log = self._context.assumption_log
        relied_on = self._context.capabilities.exit_assumption
        reserved = [train.reserved_at[route] for route in next_to_enter(train) if route in train.reserved_at]
        since = self._sent.lengthened_since(train)
        if reserved:
            asked_at = max(reserved[0], train.stood_since())
            if since is not None and reserved[0] >= since and self._sent.ready_time(train) - asked_at > _TOO_EARLY_S:
                self._refute(train, f"{train.id} reserved its exit at {train.station}, though it was held there.")
        elif assumption_log.is_open(relied_on) and self._has_left_its_exit_free(train):
            assumption_log.confirm(relied_on)

    def _has_left_its_exit_free(self, train: Train) -> bool:
        traffic, ready = self._traffic, train.ready_time()
        if traffic.time < ready + _SHOULD_HAVE_ASKED_S:
            return False
        exits = [route for route in next_to_enter(train) if is_open(traffic, route)]
        if traffic.sees_reservations and any(is_free(traffic, train, route) for route in exits):
            return True
        return any(
            (other.route_entered or 0) > ready + _TOO_EARLY_S
            and other.visit(train.station or "") is not None  # one from the other end has had the track for long
            and other.route in traffic.model.routes
            and sections_of_route(traffic, other.route) & sections_of_route(traffic, route)
            for route in exits
            for other in traffic.in_the_way(train, route)
        )

    def _refute(self, train: Train, seen: str) -> None:
        if self._context.capabilities.bars_routes:
            barred_route_was_taken(self._context, train, seen)
        else:
            self._context.refute(
                assumptions.DWELL_KEEPS_EXIT, seen, train.id, station=train.station or train.visits[-1].station
            )

    def _look_for_blocked_trains(self, held: list[Train]) -> None:
        traffic, assumption_log, capabilities = self._traffic, self._context.assumption_log, self._context.capabilities
        relied_on = assumptions.ROUTE_MODE if capabilities.bars_routes else assumptions.DWELL_KEEPS_EXIT
        earlier, self._blocked_since = self._blocked_since, {}
        if not held:
            return
        for other in traffic.trains.values():
            at_signal = stands_at_signal(traffic, other)
            if not at_signal and other.station is None:
                continue
            patience_s = _BLOCKED_AT_SIGNAL_S if at_signal else _BLOCKED_AT_STOP_S
            if not at_signal and relied_on in assumption_log.confirmed:  # its passengers are then the likelier cause
                delay = traffic.model.category_of(other.course).dwell_delay
                patience_s += delay.longest_s if delay else 0.0
            for train in held:
                if train is not other and self._is_blocked_by(other, train):
                    since = self._blocked_since[train, other] = earlier.get((train, other), traffic.time)
                    if traffic.time - since >= patience_s + traffic.model.simulation.route_setting_s:
                        self._suspect(train, other, at_signal=at_signal)

    def _is_blocked_by(self, train: Train, held: Train) -> bool:
        """Whether the train could go by all that is known, but not if the held train had its exit route."""
        traffic, mode = self._traffic, self._context.capabilities.route_mode
        if not self._sent.should_have_moved(train) or held in traffic.inferred:
            return False
        permitted = [route for route in next_to_enter(train) if self._sent.may_take(train, route, mode)]
        free = [route for route in permitted if is_free(traffic, train, route)]
        line = line_to_next_station(traffic, held, self._likely_exit(held))
        return bool(free) and all(sections_of_route(traffic, route) & line for route in free)

    def _likely_exit(self, train: Train) -> str:
        exits = next_to_enter(train)
        return next((route for route in exits if is_open(self._traffic, route)), exits[0])

    def _suspect(self, held: Train, blocked: Train, *, at_signal: bool) -> None:
        traffic, intents, station = self._traffic, self._context.intents, held.station or ""
        drop_inferred(traffic, blocked)
        infer_reservation(traffic, held, self._likely_exit(held))
        for hold in intents.of(held.id, Hold):
            if held.stands_at(hold.call) and hold.waits_for == blocked.id:
                intents.forbid(
                    hold, traffic.time, f"{held.id} seems to have its exit, which keeps {blocked.id} standing"
                )
        self._suspicions.append(
            _Suspicion(held, held.call(station), blocked, blocked.last_moved, at_signal, traffic.time)
        )

    def _is_settled(self, suspicion: _Suspicion) -> bool:
        """The suspicion was wrong if the blocked train moves first, and right if the held train does."""
        held, blocked, traffic = suspicion.held, suspicion.blocked, self._traffic
        if blocked.last_moved > suspicion.blocked_last_moved or blocked.deleted is not None:
            if held.stands_at(suspicion.call):
                drop_inferred(traffic, held)
            return True
        visit = held.visit(suspicion.call)
        if visit is None or visit.departure is None:
            return held.deleted is not None
        seen = f"{held.id} had its exit at {suspicion.call} though it was held there, and kept {blocked.id} standing."
        had_no_route_to_set = visit.departure - suspicion.since < traffic.route_setting_s
        if suspicion.at_signal or had_no_route_to_set:
            self._refute(held, seen)
        elif not self._context.capabilities.bars_routes:
            self._context.assumption_log.doubt(assumptions.DWELL_KEEPS_EXIT, seen, held.id, visit.station)
        return True
