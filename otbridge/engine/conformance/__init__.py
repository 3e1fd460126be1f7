"""Checks, at each tick, that the events show what the commands should have brought about."""

from otbridge.engine import assumptions
from otbridge.engine.conformance.bars import BarCheck
from otbridge.engine.conformance.context import Scene
from otbridge.engine.conformance.deadlocks import DeadlockCheck
from otbridge.engine.conformance.driving import DrivingCheck
from otbridge.engine.conformance.dwell_trial import DwellTrial
from otbridge.engine.conformance.exits import ExitCheck
from otbridge.engine.conformance.reports import ReportCheck
from otbridge.engine.conformance.route_mode import RouteModeCheck
from otbridge.engine.conformance.stops import StopCheck


class Expectations:
    def __init__(self, scene: Scene, *, tries_dwell: bool) -> None:
        self._scene = scene
        self._route_mode, self._reports = RouteModeCheck(scene), ReportCheck(scene)
        self._stops, self._exits, self._driving = StopCheck(scene), ExitCheck(scene), DrivingCheck(scene)
        self._deadlocks, self._bars = DeadlockCheck(scene), BarCheck(scene)
        self._dwell_trial = DwellTrial(scene, is_wanted=tries_dwell)

    def check(self) -> None:
        orders = self._scene.orders
        self._route_mode.check()
        self._reports.check()
        self._deadlocks.check()
        if assumptions.IN_TIME in self._scene.ledger.refuted:
            return  # nothing can be expected of a command that may not have arrived
        self._bars.check()
        self._dwell_trial.check()
        if orders.change_stops:
            self._stops.check()
        self._exits.check()
        if orders.change_driving:
            self._driving.check()

    def need_every_tick(self) -> bool:
        """While something is being found out, and once anything but the lack of routeReserved has gone wrong."""
        scene, orders, ledger = self._scene, self._scene.orders, self._scene.ledger
        if ledger.refuted and ledger.refuted.keys() != {assumptions.RESERVATIONS_ANNOUNCED}:
            return True
        if orders.change_driving or self._route_mode.awaits_the_first_start:
            return True
        if orders.reports and assumptions.REPORTS_REPEAT not in ledger.confirmed:
            return True
        relied_on = assumptions.BARS_HOLD if scene.means.bars_routes else assumptions.DWELL_KEEPS_EXIT
        if not scene.traffic.sees_reservations:
            return orders.change_stops or any(orders.barred.values())
        return relied_on not in ledger.confirmed and any(train.station is not None for train in orders.waits)
