"""The messages that tell where trains are and what they have reserved."""

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import Order
from otbridge.engine.conformance.context import Scene
from otbridge.engine.state.train import Train

_ENOUGH_REPORTS = 3  # a roll call and a request could each bring a single one
_SLACK_S = 20.0


class ReportCheck:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._ledger = scene, scene.ledger
        self._seen_moving: dict[Train, float] = {}
        self._has_strange_names = not all(name.isascii() for name in scene.traffic.model.course_by_id)

    def check(self) -> None:
        traffic, ledger = self._scene.traffic, self._ledger
        if traffic.sees_reservations:
            ledger.confirm(assumptions.RESERVATIONS_ANNOUNCED)
        elif traffic.infers_reservations and self._scene.steers:
            ledger.refute(assumptions.RESERVATIONS_ANNOUNCED, "OpenTrack sends no routeReserved.")
        if ledger.is_open(assumptions.REPORTS_REPEAT) or (
            self._has_strange_names and ledger.is_open(assumptions.NAMES)
        ):
            for train, order in self._scene.orders.reports.items():
                self._check_reports(train, order)

    def _check_reports(self, train: Train, order: Order) -> None:
        if train.reports and not train.id.isascii():
            self._ledger.confirm(assumptions.NAMES)
        if train.reports >= _ENOUGH_REPORTS and self._scene.means.reports_repeat:
            self._ledger.confirm(assumptions.REPORTS_REPEAT)
        if train.reports >= _ENOUGH_REPORTS or not self._has_run_for(
            train, order, _ENOUGH_REPORTS * order.value + _SLACK_S
        ):
            return
        if train.reports and self._ledger.is_open(assumptions.REPORTS_REPEAT):
            seen = f"{train.id} was asked for a position report every {order.value:g} s, and has sent {train.reports}."
            self._ledger.refute(assumptions.REPORTS_REPEAT, seen, train.id)
        elif (
            not train.reports
            and not train.id.isascii()
            and any(each.reports for each in self._scene.traffic.all_trains)
        ):
            self._ledger.refute(
                assumptions.NAMES, f"{train.id} sends no position reports, though other trains do.", train.id
            )

    def _has_run_for(self, train: Train, order: Order, seconds: float) -> bool:
        """A standing train may well send none, so only the time between two signs of movement counts."""
        if train.stands or train.route is None:
            self._seen_moving.pop(train, None)
            return False
        return train.last_moved - self._seen_moving.setdefault(train, max(order.since, train.last_moved)) >= seconds
