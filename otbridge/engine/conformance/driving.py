"""Trains keep to caps and limits, and coast where they are told to.

A train needs time to brake, and a step of the simulation can look odd. So only two reports in a row count against an
order, and only if they show a train that is not even trying.
"""

from typing import NamedTuple

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import SentRestriction
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.state.train import Train
from otbridge.otd.commands import SetPositionCoasting

_REACTION_S = 5.0
_MARGIN_KMH = 3.0
_ROUNDING_M = 1.0  # a train that is reported at a stretch's end may be just outside it
_GENTLE_MS2 = 0.12  # less than any braking, and more than resistance on the level
_DOWNHILL_MS2 = 0.4  # more than any gradient gives
_MODEL_ERROR_MS2 = 0.1


class _Report(NamedTuple):
    time: float
    route: str
    offset_m: float
    speed_kmh: float


class _ReportInterval(NamedTuple):
    """A train between two reports."""

    train: Train
    before: _Report
    after: _Report

    @property
    def acceleration_ms2(self) -> float:
        return (self.after.speed_kmh - self.before.speed_kmh) / 3.6 / (self.after.time - self.before.time)


class DrivingCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context, self._orders, self._assumption_log = context, context.orders, context.assumption_log
        self._sights: dict[Train, _Report] = {}
        self._gently_below_floor: set[Train] = set()

    def check(self) -> None:
        traffic, orders = self._context.traffic, self._orders
        orders.stretches = [each for each in orders.stretches if self._is_current(each)]
        earlier, self._sights = self._sights, {}
        for train in traffic.trains.values():
            before = earlier.get(train)
            if train.reported_at != train.position_time or not train.speed_kmh or train.route is None:
                continue
            after = self._sights[train] = _Report(train.reported_at, train.route, train.offset_m, train.speed_kmh)
            if before is not None and before.time < after.time:
                self._judge(_ReportInterval(train, before, after))

    def _is_current(self, order: SentRestriction) -> bool:
        command, traffic = order.command, self._context.traffic
        is_over = command.end_time is not None and command.end_time <= traffic.time
        return not is_over and (command.train_id is None or command.train_id in traffic.trains)

    def _judge(self, move: _ReportInterval) -> None:
        train, orders = move.train, self._orders
        cap = orders.caps.get(train)
        if cap is not None and move.before.time >= cap.since + _REACTION_S:
            self._judge_speed(move, cap.value, "capped at")
        if move.before.time >= orders.engines_off.get(train, float("inf")) + _REACTION_S:
            self._judge_coasting(move)
        for order in orders.stretches:
            command = order.command
            if (
                command.train_id in (None, train.id)
                and _covers(order, train, move.before)
                and _covers(order, train, move.after)
            ):
                if not isinstance(command, SetPositionCoasting):
                    self._judge_speed(move, command.speed, "limited to", command.start_route_id)
                elif min(move.before.speed_kmh, move.after.speed_kmh) > (command.speed or 10) + _MARGIN_KMH:
                    self._judge_coasting(move, command.start_route_id)
                elif command.speed:
                    self._judge_floor(move, command.speed)

    def _judge_speed(self, move: _ReportInterval, limit_kmh: float, how: str, *ids: str) -> None:
        speed_kmh, train = move.after.speed_kmh, move.train
        if min(speed_kmh, move.before.speed_kmh) > limit_kmh + _MARGIN_KMH and move.acceleration_ms2 >= 0:
            seen = f"{train.id} runs at {speed_kmh:.0f} km/h, though it is {how} {limit_kmh:g}."
            self._context.refute(assumptions.SPEEDS_KEPT, seen, train.id, *ids)
        elif abs(speed_kmh - limit_kmh) <= 1 and move.acceleration_ms2 == 0:
            self._assumption_log.confirm(assumptions.SPEEDS_KEPT)

    def _judge_coasting(self, move: _ReportInterval, *ids: str) -> None:
        train, acceleration = move.train, move.acceleration_ms2
        rolling = self._by_the_model_ms2(move, throttle=0)
        pulls = acceleration > (_DOWNHILL_MS2 if rolling is None else max(rolling) + _MODEL_ERROR_MS2)
        keeps_its_speed = acceleration == 0 and rolling is not None and max(rolling) < -_MODEL_ERROR_MS2 / 4
        seen = f"{train.id} pulls at {move.after.speed_kmh:.0f} km/h, though it is told to coast."
        if pulls:
            self._context.refute(assumptions.COASTING, seen, train.id, *ids)
        elif keeps_its_speed:
            self._assumption_log.doubt(assumptions.COASTING, seen, train.id)
        elif (-_GENTLE_MS2 if rolling is None else min(rolling) - _MODEL_ERROR_MS2 / 4) < acceleration < 0:
            self._assumption_log.confirm(assumptions.COASTING)

    def _judge_floor(self, move: _ReportInterval, floor_kmh: float) -> None:
        train, speed_kmh = move.train, move.after.speed_kmh
        pulling = self._by_the_model_ms2(move, throttle=0.5)
        could_keep_it = pulling is None or min(pulling) > 0
        if abs(speed_kmh - floor_kmh) <= 1 and move.acceleration_ms2 == 0:
            self._assumption_log.confirm(assumptions.COASTING_FLOOR)
        if not (could_keep_it and speed_kmh < floor_kmh - 1 and -_GENTLE_MS2 < move.acceleration_ms2 < 0):
            self._gently_below_floor.discard(train)
        elif train in self._gently_below_floor and speed_kmh < floor_kmh - _MARGIN_KMH:
            seen = f"{train.id} has coasted down to {speed_kmh:.0f} km/h, below its floor of {floor_kmh:g}."
            self._assumption_log.refute(assumptions.COASTING_FLOOR, seen, train.id)
        else:
            self._gently_below_floor.add(train)

    def _by_the_model_ms2(self, move: _ReportInterval, throttle: float) -> list[float] | None:
        """The train's acceleration on each gradient of the routes that it was in, if the model can tell."""
        stock, routes = move.train.stock, self._context.traffic.model.routes
        names = {move.before.route, move.after.route}
        if stock is None or stock.lacks() or not names <= routes.keys():
            return None
        gradients = {slope for name in names for _, slope in routes[name].gradients or ((0, 0),)}
        return [stock.acceleration_ms2(move.after.speed_kmh, gradient, throttle) for gradient in gradients]


def _covers(order: SentRestriction, train: Train, sight: _Report) -> bool:
    command = order.command
    if sight.time < max(order.since, command.start_time or 0) + _REACTION_S:
        return False
    if sight.route == command.start_route_id and sight.offset_m < command.start_route_offset + _ROUNDING_M:
        return False
    if sight.route == command.end_route_id and sight.offset_m > command.end_route_offset - _ROUNDING_M:
        return False
    ends, main = (command.start_route_id, command.end_route_id), train.route_graph.main if train.route_graph else ()
    if sight.route in ends:
        return True
    # Which other routes OpenTrack counts into a stretch is not known.
    return {sight.route, *ends} <= set(main) and main.index(ends[0]) < main.index(sight.route) < main.index(ends[1])
