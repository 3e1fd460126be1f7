"""Carries out a look-ahead's decisions, and withdraws their intents when they are no longer needed."""

from __future__ import annotations  # so that listing this policy does not load the simulator

from dataclasses import dataclass

import otbridge
from otbridge import Control, Intent, Model, Traffic, Train

_STALLED_AFTER_S = 45.0


def describe(model: Model, conflict: otbridge.Conflict, variant: otbridge.Variant) -> str:
    """The variant in a few words, for the reason of a decision."""
    if variant.route is None:
        return f"let {variant.yields_to} go first" if variant.yields_to else "go"
    track = _describe_route(model, variant.route)
    if variant.yields_to == conflict.train:
        return f"overtake {variant.yielder} on {track}"
    if variant.yields_to:
        return f"let {variant.yields_to} by on {track}"
    return f"wait for {track}" if variant is conflict.variants[0] else f"take {track}"


def _describe_route(model: Model, route_id: str) -> str:
    point = next((point for point in model.routes[route_id].stations if point.track), None)
    return f"track {point.track} at {point.station}" if point else f"route {route_id}"


@dataclass
class _ActiveCommitment:
    """A commitment of one train, with the intents that carry it out."""

    train: Train
    commitment: otbridge.Commitment
    route_starts_m: dict[str, float]
    """The positions of the commitment's routes along the course. On a ring, a route's ID alone is ambiguous."""
    bar: Intent | None = None
    """Keeps the train from all routes but the chosen one."""
    precedence: Intent | None = None
    """Makes the train yield."""

    def has_reserved_beyond(self, route: str) -> bool:
        """Whether the train has a route after this one, or has been deleted."""
        if self.train.deleted is not None:
            return True
        last = self.train.route_use_of(self.train.last_route or "")
        return last is not None and last.nominal_m > self.route_starts_m[route] + 1

    def is_finished(self) -> bool:
        if self.train.deleted is not None:
            return True
        return self.bar is None and self.precedence is None and self.has_reserved_beyond(self.commitment.after)


class Commitments:
    """The conflicts that have been decided and are not yet over. Later look-aheads must respect those decisions."""

    def __init__(self, traffic: Traffic, control: Control, max_wait_s: float) -> None:
        self.model = traffic.model
        self._traffic, self._control, self._max_wait_s = traffic, control, max_wait_s
        self._active: list[_ActiveCommitment] = []

    def in_force(self) -> list[otbridge.Commitment]:
        return [active.commitment for active in self._active]

    def leave_alone(self, conflict: otbridge.Conflict) -> None:
        """Note that the train may do as it would by itself, so that the conflict is not found again."""
        self.carry_out(conflict, otbridge.Variant(), "")

    def carry_out(self, conflict: otbridge.Conflict, variant: otbridge.Variant, reason: str) -> None:
        """State the variant's intents: a bar if it chooses a route, and a precedence if a train yields."""
        if variant.yielder not in (None, conflict.train):
            # An overtaking is two commitments: this train takes its route, and the other train yields.
            self.carry_out(conflict, otbridge.Variant(variant.route), reason)
            conflict = conflict._replace(train=variant.yielder or "", after=variant.yields_after or "")
            variant = variant._replace(route=None)
        train, control = self._traffic.trains.get(conflict.train), self._control
        if train is None or train.route_graph is None:
            return
        commitment = otbridge.Commitment(train.id, conflict.after, variant, conflict.time + self._max_wait_s)
        route_uses = [train.route_use_of(route) for route in (conflict.after, variant.yields_after) if route]
        route_starts_m = {route_use.route: route_use.nominal_m for route_use in route_uses if route_use}
        active = _ActiveCommitment(train, commitment, route_starts_m)
        if variant.route is not None:
            other_routes = [route for route in train.routes_after(conflict.after) if route != variant.route]
            active.bar = control.bar_routes(train, other_routes, reason=reason)
        if variant.yields_to is not None and variant.yields_after is not None:
            if control.chooses_tracks:
                routes = train.routes_after(variant.yields_after)
                active.precedence = control.order(variant.yields_to, train, routes=routes, reason=reason)
            else:  # in the automatic route mode a train can wait only at a station
                station = self.model.routes[variant.yields_after].stations[-1].station
                active.precedence = control.order(variant.yields_to, train, station, reason=reason)
        self._active.append(active)

    def review(self) -> bool:
        """Withdraw what is over. Returns whether a train has finished yielding, and so has a new choice to make."""
        ended = []
        for active in self._active:
            if reason := self._reason_to_stop_yielding(active):
                for intent in filter(None, (active.precedence, active.bar)):
                    self._control.withdraw(intent, reason=reason)
                ended.append(active)
        for active in self._active:
            self._withdraw_spent_intents(active)
        self._active = [active for active in self._active if active not in ended and not active.is_finished()]
        return bool(ended)

    def _reason_to_stop_yielding(self, active: _ActiveCommitment) -> str | None:
        if active.precedence is None:
            return None
        variant = active.commitment.variant
        if not active.precedence.active:
            return f"it no longer waits for {variant.yields_to}"
        if active.has_reserved_beyond(variant.yields_after or ""):
            return "it had its route before it could be kept back"
        if active.train.stands and self.is_in_vain(variant):
            return f"{variant.yields_to} does not move"
        if not self._control.keeps_exits_free:
            return "it cannot be kept back"
        return None

    def _withdraw_spent_intents(self, active: _ActiveCommitment) -> None:
        control = self._control
        has_lapsed = self._traffic.time >= active.commitment.until
        if active.bar is not None and (has_lapsed or active.has_reserved_beyond(active.commitment.after)):
            control.withdraw(active.bar, reason="the decision has lapsed" if has_lapsed else "it has its route")
            active.bar = None
        if active.bar is not None and self._waits_for_a_stalled_train(active):
            control.withdraw(active.bar, reason="the train on that track does not move")
            active.bar = None
            active.commitment = active.commitment._replace(variant=otbridge.Variant())
        if active.precedence is not None and has_lapsed:
            control.withdraw(active.precedence, reason="it has waited long enough")
            active.precedence = None

    def _waits_for_a_stalled_train(self, active: _ActiveCommitment) -> bool:
        """Whether a stalled train occupies the chosen track.

        The interlocking may be keeping that train because of this one. Then this one must take another track.
        """
        route = active.commitment.variant.route or ""
        return active.train.halted and any(map(self._is_stalled, self._traffic.in_the_way(active.train, route)))

    def is_in_vain(self, variant: otbridge.Variant) -> bool:
        """Whether the variant lets a stalled train go first. The shadow simulation assumes that such a train moves."""
        return self._is_stalled(self._traffic.trains.get(variant.yields_to or ""))

    def _is_stalled(self, train: Train | None) -> bool:
        """Whether the train has no route ahead, and should have moved some time ago."""
        if train is None or train.last_route != train.route:
            return False
        return self._traffic.overdue_to_move_s(train) >= _STALLED_AFTER_S
