"""The messages that tell where trains are and what they have reserved."""

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import TimedValue
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.state.train import Train

_ENOUGH_REPORTS = 3  # a roll call and a request could each bring a single one
_SLACK_S = 20.0


class ReportCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context, self._assumption_log = context, context.assumption_log
        self._seen_moving: dict[Train, float] = {}
        self._has_strange_names = not all(name.isascii() for name in context.traffic.model.course_by_id)

    def check(self) -> None:
        traffic, assumption_log = self._context.traffic, self._assumption_log
        if traffic.sees_reservations:
            assumption_log.confirm(assumptions.RESERVATIONS_ANNOUNCED)
        elif traffic.infers_reservations and self._context.steers:
            assumption_log.refute(assumptions.RESERVATIONS_ANNOUNCED, "OpenTrack sends no routeReserved.")
        if assumption_log.is_open(assumptions.REPORTS_REPEAT) or (
            self._has_strange_names and assumption_log.is_open(assumptions.NAMES)
        ):
            for train, order in self._context.orders.reports.items():
                self._check_reports(train, order)

    def _check_reports(self, train: Train, order: TimedValue) -> None:
        if train.reports and not train.id.isascii():
            self._assumption_log.confirm(assumptions.NAMES)
        if train.reports >= _ENOUGH_REPORTS and self._context.capabilities.reports_repeat:
            self._assumption_log.confirm(assumptions.REPORTS_REPEAT)
        if train.reports >= _ENOUGH_REPORTS or not self._has_run_for(
            train, order, _ENOUGH_REPORTS * order.value + _SLACK_S
        ):
            return
        if train.reports and self._assumption_log.is_open(assumptions.REPORTS_REPEAT):
            seen = f"{train.id} was asked for a position report every {order.value:g} s, and has sent {train.reports}."
            self._assumption_log.refute(assumptions.REPORTS_REPEAT, seen, train.id)
        elif (
            not train.reports
            and not train.id.isascii()
            and any(each.reports for each in self._context.traffic.all_trains)
        ):
            self._assumption_log.refute(
                assumptions.NAMES, f"{train.id} sends no position reports, though other trains do.", train.id
            )

    def _has_run_for(self, train: Train, order: TimedValue, seconds: float) -> bool:
        """A standing train may well send none, so only the time between two signs of movement counts."""
        if train.stands or train.route is None:
            self._seen_moving.pop(train, None)
            return False
        return train.last_moved - self._seen_moving.setdefault(train, max(order.since, train.last_moved)) >= seconds
