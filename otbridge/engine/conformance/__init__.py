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
from otbridge.model.settings import RouteMode

_HARMLESS = {assumptions.RESERVATIONS_ANNOUNCED, assumptions.REQUEST_TIME}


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
        self._check_request_time()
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

    def _check_request_time(self) -> None:
        traffic, assumption_log = self._context.traffic, self._context.assumption_log
        if self._context.capabilities.route_commands is RouteMode.RESERVED:
            traffic.request_timing.note_that_the_bridge_asks()
        if not traffic.request_timing.has_evidence or assumptions.REQUEST_TIME in assumption_log.refuted:
            return
        stated_s = traffic.model.simulation.route_request_s
        if traffic.route_request_s == stated_s:
            assumption_log.confirm(assumptions.REQUEST_TIME)
        else:
            seen = f"Trains ask for routes as with route_request_s = {traffic.route_request_s:g}, not {stated_s:g}."
            assumption_log.refute(assumptions.REQUEST_TIME, seen)

    def need_every_tick(self) -> bool:
        """True while a check awaits evidence, and after any refutation that makes commands less certain."""
        context, sent, assumption_log = self._context, self._context.sent, self._context.assumption_log
        if assumption_log.refuted and not assumption_log.refuted.keys() <= _HARMLESS:
            return True
        if sent.affect_driving or self._route_mode.awaits_the_first_start:
            return True
        if sent.reports and assumptions.REPORTS_REPEAT not in assumption_log.confirmed:
            return True
        if not context.traffic.sees_reservations:
            return sent.affect_stops or any(sent.barred.values())
        holds_a_train = any(train.station is not None for train in sent.waits)
        return holds_a_train and context.capabilities.exit_assumption not in assumption_log.confirmed
