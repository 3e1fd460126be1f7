"""Checks that trains keep to caps and limits, and coast where they are told to.

A train needs time to brake, and a step of the simulation can look odd. So only two reports in a row count against a
command, and only if they show that the train does not brake at all.
"""

from typing import NamedTuple

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import SentRestriction
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.state.train import Train
from otbridge.otd.commands import SetPositionCoasting

_REACTION_S = 5.0
_MARGIN_KMH = 3.0
_CRAWL_KMH = 10.0  # assumed: a coasting train with no floor pulls again at this speed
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
        self._context, self._sent, self._assumption_log = context, context.sent, context.assumption_log
        self._reports: dict[Train, _Report] = {}
        self._gently_below_floor: set[Train] = set()

    def check(self) -> None:
        traffic = self._context.traffic
        self._sent.forget_ended_restrictions()
        earlier, self._reports = self._reports, {}
        for train in traffic.trains.values():
            before = earlier.get(train)
            if train.last_report is None or train.reported_at != train.position_time or not train.speed_kmh:
                continue
            # Not the train's own position: an entry in the same second moves that on, but not the reported speed.
            after = self._reports[train] = _Report(*train.last_report)
            if before is not None and before.time < after.time:
                self._judge(_ReportInterval(train, before, after))

    def _judge(self, interval: _ReportInterval) -> None:
        train, sent = interval.train, self._sent
        cap = sent.caps.get(train)
        if cap is not None and interval.before.time >= cap.since + _REACTION_S:
            self._judge_speed(interval, cap.value, "capped at")
        if interval.before.time >= sent.engines_off.get(train, float("inf")) + _REACTION_S:
            self._judge_coasting(interval)
        for restriction in sent.stretches:
            command = restriction.command
            if command.train_id not in (None, train.id):
                continue
            if not (_covers(restriction, train, interval.before) and _covers(restriction, train, interval.after)):
                continue
            if not isinstance(command, SetPositionCoasting):
                self._judge_speed(interval, command.speed, "limited to", command.start_route_id)
            elif min(interval.before.speed_kmh, interval.after.speed_kmh) > (command.speed or _CRAWL_KMH) + _MARGIN_KMH:
                self._judge_coasting(interval, command.start_route_id)
            elif command.speed:
                self._judge_floor(interval, command.speed)

    def _judge_speed(self, interval: _ReportInterval, limit_kmh: float, how: str, *ids: str) -> None:
        speed_kmh, train = interval.after.speed_kmh, interval.train
        if min(speed_kmh, interval.before.speed_kmh) > limit_kmh + _MARGIN_KMH and interval.acceleration_ms2 >= 0:
            seen = f"{train.id} runs at {speed_kmh:.0f} km/h, though it is {how} {limit_kmh:g}."
            self._context.refute(assumptions.SPEEDS_KEPT, seen, train.id, *ids)
        elif abs(speed_kmh - limit_kmh) <= 1 and interval.acceleration_ms2 == 0:
            self._assumption_log.confirm(assumptions.SPEEDS_KEPT)

    def _judge_coasting(self, interval: _ReportInterval, *ids: str) -> None:
        train, acceleration = interval.train, interval.acceleration_ms2
        rolling = self._by_the_model_ms2(interval, throttle=0)
        if rolling is None:
            least_ms2, most_ms2 = -_GENTLE_MS2, _DOWNHILL_MS2
        else:
            least_ms2, most_ms2 = min(rolling) - _MODEL_ERROR_MS2 / 4, max(rolling) + _MODEL_ERROR_MS2
        keeps_its_speed = acceleration == 0 and rolling is not None and max(rolling) < -_MODEL_ERROR_MS2 / 4
        seen = f"{train.id} pulls at {interval.after.speed_kmh:.0f} km/h, though it is told to coast."
        if acceleration > most_ms2:
            self._context.refute(assumptions.COASTING, seen, train.id, *ids)
        elif keeps_its_speed:
            self._assumption_log.doubt(assumptions.COASTING, seen, train.id)
        elif least_ms2 < acceleration < 0:
            self._assumption_log.confirm(assumptions.COASTING)

    def _judge_floor(self, interval: _ReportInterval, floor_kmh: float) -> None:
        train, speed_kmh = interval.train, interval.after.speed_kmh
        pulling = self._by_the_model_ms2(interval, throttle=0.5)
        could_keep_it = pulling is None or min(pulling) > 0
        if abs(speed_kmh - floor_kmh) <= 1 and interval.acceleration_ms2 == 0:
            self._assumption_log.confirm(assumptions.COASTING_FLOOR)
        if not (could_keep_it and speed_kmh < floor_kmh - 1 and -_GENTLE_MS2 < interval.acceleration_ms2 < 0):
            self._gently_below_floor.discard(train)
        elif train in self._gently_below_floor and speed_kmh < floor_kmh - _MARGIN_KMH:
            seen = f"{train.id} has coasted down to {speed_kmh:.0f} km/h, below its floor of {floor_kmh:g}."
            self._assumption_log.refute(assumptions.COASTING_FLOOR, seen, train.id)
        else:
            self._gently_below_floor.add(train)

    def _by_the_model_ms2(self, interval: _ReportInterval, throttle: float) -> list[float] | None:
        """The train's acceleration on each gradient of the routes that it was in, if the model can tell."""
        stock, routes = interval.train.stock, self._context.traffic.model.routes
        names = {interval.before.route, interval.after.route}
        if stock is None or stock.lacks() or not names <= routes.keys():
            return None
        names |= routes.keys() & interval.train.routes  # its tail is pulled by the gradients behind
        gradients = {slope for name in names for _, slope in routes[name].gradients or ((0, 0),)}
        return [stock.acceleration_ms2(interval.after.speed_kmh, gradient, throttle) for gradient in gradients]


def _covers(restriction: SentRestriction, train: Train, report: _Report) -> bool:
    command = restriction.command
    if report.time < max(restriction.since, command.start_time or 0) + _REACTION_S:
        return False
    if report.route == command.start_route_id and report.offset_m < command.start_route_offset + _ROUNDING_M:
        return False
    if report.route == command.end_route_id and report.offset_m > command.end_route_offset - _ROUNDING_M:
        return False
    ends, main = (command.start_route_id, command.end_route_id), train.route_graph.main if train.route_graph else ()
    if report.route in ends:
        return True
    # Which other routes OpenTrack counts into a stretch is not known.
    return {report.route, *ends} <= set(main) and main.index(ends[0]) < main.index(report.route) < main.index(ends[1])
