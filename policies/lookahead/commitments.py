"""Carries out a look-ahead's decisions, and withdraws each when it has served."""

from __future__ import annotations  # so that listing this policy does not load the simulator

from dataclasses import dataclass

import otbridge
from otbridge import Control, Intent, Model, Traffic, Train

_HELD_UP_AFTER_S = 45.0


def _place(model: Model, route_id: str) -> str:
    point = next((each for each in model.routes[route_id].stations if each.track), None)
    return f"track {point.track} at {point.station}" if point else f"route {route_id}"


def describe(model: Model, conflict: otbridge.Conflict, variant: otbridge.Variant) -> str:
    if variant.route is None:
        return f"let {variant.yields_to} go first" if variant.yields_to else "go"
    if variant.yields_to == conflict.train:
        return f"overtake {variant.yielder} on {_place(model, variant.route)}"
    if variant.yields_to:
        return f"let {variant.yields_to} by on {_place(model, variant.route)}"
    return f"{'wait for' if variant is conflict.variants[0] else 'take'} {_place(model, variant.route)}"


@dataclass
class _Standing:
    train: Train
    commitment: otbridge.Commitment
    starts_m: dict[str, float]
    """Where its routes lay along the course when it was decided. On a ring the same names come again."""
    choice: Intent | None = None
    wait: Intent | None = None


class Commitments:
    def __init__(self, traffic: Traffic, control: Control, max_wait_s: float) -> None:
        self.model, self._traffic, self._control, self._max_wait_s = traffic.model, traffic, control, max_wait_s
        self._standing: list[_Standing] = []

    def in_force(self) -> list[otbridge.Commitment]:
        return [each.commitment for each in self._standing]

    def leave_alone(self, conflict: otbridge.Conflict) -> None:
        self.carry_out(conflict, otbridge.Variant(), "")

    def carry_out(self, conflict: otbridge.Conflict, variant: otbridge.Variant, reason: str) -> None:
        if variant.yielder not in (None, conflict.train):
            self.carry_out(conflict, otbridge.Variant(variant.route), reason)
            conflict = conflict._replace(train=variant.yielder or "", after=variant.yields_after or "")
            variant = variant._replace(route=None)
        train, control = self._traffic.trains.get(conflict.train), self._control
        if train is None or train.route_graph is None:
            return
        commitment = otbridge.Commitment(train.id, conflict.after, variant, conflict.time + self._max_wait_s)
        route_uses = filter(None, (train.route_use_of(route or "") for route in (conflict.after, variant.yields_after)))
        standing = _Standing(train, commitment, {route_use.route: route_use.nominal_m for route_use in route_uses})
        if variant.route is not None:
            others = [route for route in train.routes_after(conflict.after) if route != variant.route]
            standing.choice = control.bar_routes(train, others, reason=reason)
        if variant.yields_to is not None and variant.yields_after is not None:
            station = None if control.chooses_tracks else self.model.routes[variant.yields_after].stations[-1].station
            routes = () if station else train.routes_after(variant.yields_after)
            standing.wait = control.order(variant.yields_to, train, station, routes=routes, reason=reason)
        self._standing.append(standing)

    def review(self) -> bool:
        """Says whether a train has finished yielding, and so has a new choice to make."""
        ended = [each for each in self._standing if each.wait is not None and self._ends_wait(each)]
        for each in self._standing:
            has_lapsed = self._traffic.time >= each.commitment.until
            if each.choice is not None and (has_lapsed or _has_reserved_beyond(each, each.commitment.after)):
                self._control.withdraw(
                    each.choice, reason="the decision has lapsed" if has_lapsed else "it has its route"
                )
                each.choice = None
            if each.choice is not None and self._waits_in_vain(each):
                self._control.withdraw(each.choice, reason="the train on that track does not move")
                each.choice, each.commitment = None, each.commitment._replace(variant=otbridge.Variant())
            if has_lapsed and each.wait is not None:
                self._control.withdraw(each.wait, reason="it has waited long enough")
                each.wait = None
        self._standing = [each for each in self._standing if each not in ended and not _is_history(each)]
        return bool(ended)

    def _waits_in_vain(self, standing: _Standing) -> bool:
        """The interlocking may keep that train for the sake of this one, whose only way is then another track."""
        route = standing.commitment.variant.route or ""
        return standing.train.halted and any(map(self._is_held_up, self._traffic.in_the_way(standing.train, route)))

    def is_in_vain(self, variant: otbridge.Variant) -> bool:
        """Whether it lets a train go first that does not move, though the shadow simulation has it do so."""
        return self._is_held_up(self._traffic.trains.get(variant.yields_to or ""))

    def _is_held_up(self, train: Train | None) -> bool:
        if train is None or train.last_route != train.route:
            return False
        return self._traffic.overdue_to_move_s(train) >= _HELD_UP_AFTER_S

    def _ends_wait(self, standing: _Standing) -> bool:
        variant = standing.commitment.variant
        if standing.wait is None or not standing.wait.active:
            reason = f"it no longer waits for {variant.yields_to}"
        elif _has_reserved_beyond(standing, variant.yields_after or ""):
            reason = "it had its route before it could be kept back"
        elif standing.train.stands and self.is_in_vain(variant):
            reason = f"{variant.yields_to} does not move"
        elif not self._control.keeps_exits_free:
            reason = "it cannot be kept back"
        else:
            return False
        for intent in filter(None, (standing.wait, standing.choice)):
            self._control.withdraw(intent, reason=reason)
        return True


def _has_reserved_beyond(standing: _Standing, route: str) -> bool:
    train = standing.train
    last = train.route_use_of(train.last_route or "")
    return train.deleted is not None or (last is not None and last.nominal_m > standing.starts_m[route] + 1)


def _is_history(standing: _Standing) -> bool:
    is_carried_out = standing.choice is None and standing.wait is None
    return standing.train.deleted is not None or (
        is_carried_out and _has_reserved_beyond(standing, standing.commitment.after)
    )
