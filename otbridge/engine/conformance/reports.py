"""Checks that OpenTrack announces reservations, and repeats position reports."""

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import TimedValue
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.state.train import Train

_ENOUGH_REPORTS = 3  # a late join and a request could each bring a single one
_SLACK_S = 20.0

INSTANT_ROUTES = (
    "Routes are released in no time, although the model has a route_release_s. "
    "So forecasts assume that routes are set in no time too."
)


class ReportCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context, self._assumption_log = context, context.assumption_log
        self._has_named_instant_routes = False
        self._seen_moving: dict[Train, float] = {}
        self._has_non_ascii_names = not all(name.isascii() for name in context.traffic.model.course_by_id)

    def check(self) -> None:
        traffic, assumption_log = self._context.traffic, self._assumption_log
        if traffic.sees_reservations:
            assumption_log.confirm(assumptions.RESERVATIONS_ANNOUNCED)
        elif traffic.infers_reservations and self._context.steers:
            assumption_log.refute(assumptions.RESERVATIONS_ANNOUNCED, "OpenTrack sends no routeReserved.")
        if traffic.releases_at_once and self._context.steers and not self._has_named_instant_routes:
            self._name_instant_routes()
        may_show_names = self._has_non_ascii_names and assumption_log.is_open(assumptions.NAMES)
        if may_show_names or assumption_log.is_open(assumptions.REPORTS_REPEAT):
            for train, request in self._context.sent.reports.items():
                self._check_reports(train, request)

    def _name_instant_routes(self) -> None:
        traffic, self._has_named_instant_routes = self._context.traffic, True
        if traffic.route_setting_s < traffic.model.simulation.route_setting_s:
            self._context.warnings.warn(INSTANT_ROUTES)

    def _check_reports(self, train: Train, request: TimedValue) -> None:
        if train.reports and not train.id.isascii():
            self._assumption_log.confirm(assumptions.NAMES)
        if train.reports >= _ENOUGH_REPORTS and self._context.capabilities.reports_repeat:
            self._assumption_log.confirm(assumptions.REPORTS_REPEAT)
        enough_s = _ENOUGH_REPORTS * request.value + _SLACK_S
        if train.reports >= _ENOUGH_REPORTS or not self._has_run_for(train, request, enough_s):
            return
        if train.reports and self._assumption_log.is_open(assumptions.REPORTS_REPEAT):
            seen = (
                f"{train.id} was asked for a position report every {request.value:g} s, and has sent {train.reports}."
            )
            self._assumption_log.refute(assumptions.REPORTS_REPEAT, seen, train.id)
        elif not train.reports and not train.id.isascii() and self._has_any_train_reported():
            seen = f"{train.id} sends no position reports, though other trains do."
            self._assumption_log.refute(assumptions.NAMES, seen, train.id)

    def _has_any_train_reported(self) -> bool:
        return any(train.reports for train in self._context.traffic.all_trains)

    def _has_run_for(self, train: Train, request: TimedValue, seconds: float) -> bool:
        """A standing train may well send none, so only the time between two signs of movement counts."""
        if train.stands or train.route is None:
            self._seen_moving.pop(train, None)
            return False
        return train.last_moved - self._seen_moving.setdefault(train, max(request.since, train.last_moved)) >= seconds
