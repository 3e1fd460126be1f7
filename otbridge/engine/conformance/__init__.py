"""Checks at each tick whether OpenTrack conforms to our assumptions: the events must show each command's effect."""

from otbridge.engine import assumptions
from otbridge.engine.conformance.bars import BarCheck
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.conformance.deadlocks import DeadlockCheck
from otbridge.engine.conformance.driving import DrivingCheck
from otbridge.engine.conformance.exit_trials import BarTrial, DwellTrial
from otbridge.engine.conformance.exits import ExitCheck
from otbridge.engine.conformance.reports import ReportCheck
from otbridge.engine.conformance.route_mode import RouteModeCheck
from otbridge.engine.conformance.stops import StopCheck


class ConformanceChecks:
    def __init__(self, context: CheckContext, *, tries_exits: bool) -> None:
        self._context = context
        self._route_mode, self._reports = RouteModeCheck(context), ReportCheck(context)
        self._stops, self._exits, self._driving = StopCheck(context), ExitCheck(context), DrivingCheck(context)
        self._deadlocks, self._bars = DeadlockCheck(context), BarCheck(context)
        self._dwell_trial = DwellTrial(context, is_wanted=tries_exits)
        self._bar_trial = BarTrial(context, is_wanted=tries_exits)

    def check(self) -> None:
        sent = self._context.sent
        self._route_mode.check()
        self._reports.check()
        self._deadlocks.check()
        if assumptions.IN_TIME in self._context.assumption_log.refuted:
            return  # nothing can be expected of a command that may not have arrived
        self._bars.check()
        self._bar_trial.check()
        self._dwell_trial.check()
        if sent.affect_stops:
            self._stops.check()
        self._exits.check()
        if sent.affect_driving:
            self._driving.check()

    def need_every_tick(self) -> bool:
        """True while a check awaits evidence, and after any refutation other than the lack of routeReserved."""
        context, sent, assumption_log = self._context, self._context.sent, self._context.assumption_log
        if assumption_log.refuted and assumption_log.refuted.keys() != {assumptions.RESERVATIONS_ANNOUNCED}:
            return True
        if sent.affect_driving or self._route_mode.awaits_the_first_start:
            return True
        if sent.reports and assumptions.REPORTS_REPEAT not in assumption_log.confirmed:
            return True
        if not context.traffic.sees_reservations:
            return sent.affect_stops or any(sent.barred.values())
        holds_a_train = any(train.station is not None for train in sent.waits)
        return holds_a_train and context.capabilities.exit_assumption not in assumption_log.confirmed
