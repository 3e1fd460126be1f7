"""Finds out cheaply whether a longer dwell keeps an exit free, where no `routeReserved` shows it.

A train that leaves at once when its dwell is set back has had no route to set, so it had its exit. That is checked
after every longer dwell. A failed overtaking costs minutes, so one stop is also lengthened on trial, until the train's
departure time. If the assumption holds, that costs the train the time to set its route, and at most one tick.
"""

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import LongerDwell, TrainCall
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.intents import LongerStop
from otbridge.engine.state.route_queries import is_free, next_to_enter
from otbridge.engine.state.train import Train

BRIDGE = "otbridge"
"""Stands in the decisions in place of a policy's name."""
_BEFORE_THE_REQUEST_S = 25.0  # on top of the time to set the route
_NEAR_THE_SIGNAL_M = 100.0
_LEAST_SETTING_STEPS = 3
_MOST_TRIALS = 3
_ROUNDING_S = 0.05


class DwellTrial:
    def __init__(self, context: CheckContext, *, is_wanted: bool) -> None:
        self._context, self._traffic = context, context.traffic
        settings = context.traffic.model.simulation
        self._setting_s, self._step_s = settings.route_setting_s, settings.step_s
        self._trials_left = _MOST_TRIALS if is_wanted else 0
        self._trial: tuple[Train, LongerStop] | None = None
        self._tried: TrainCall | None = None

    def check(self) -> None:
        traffic, capabilities = self._traffic, self._context.capabilities
        can_tell = traffic.infers_reservations and self._setting_s >= _LEAST_SETTING_STEPS * self._step_s
        if can_tell and capabilities.lengthens_dwell:
            for train_call, dwell in self._context.sent.dwells.items():
                self._judge(train_call, dwell)
        is_open = (
            can_tell
            and capabilities.lengthens_dwell
            and self._context.assumption_log.is_open(assumptions.DWELL_KEEPS_EXIT)
        )
        if self._trial is not None:
            self._end_the_trial(*self._trial, is_open=is_open)
        elif is_open and self._trials_left and not self._context.sent.dwells:
            self._begin_a_trial()

    def _judge(self, train_call: TrainCall, dwell: LongerDwell) -> None:
        train, call = train_call
        visit, entry = train.visit(call), train.entry(call)
        if visit is None or visit.arrival is None or visit.departure is None or entry is None or not entry.stops:
            return
        ready = max(entry.earliest_departure or 0.0, visit.arrival + (entry.dwell_s or 0.0))
        was_in_time = dwell.since <= ready - self._setting_s - _BEFORE_THE_REQUEST_S
        if not was_in_time or not self._stops_at_its_signal(visit.route, call.station):
            return
        if dwell.undone is None or visit.departure < dwell.undone:
            seen = f"{train.id} left {call}, although its dwell there had been lengthened."
        elif visit.departure - dwell.undone < self._setting_s - _ROUNDING_S:
            seen = (
                f"{train.id} left {call} as soon as its longer dwell was set back, so the train had its exit route. "
                "(If OpenTrack sets a route in no time, set `route_setting_s = 0` in the model.)"
            )
        else:
            self._trials_left = 0 if train_call == self._tried else self._trials_left
            return
        self._context.refute(assumptions.DWELL_KEEPS_EXIT, seen, train.id, station=call.station)

    def _stops_at_its_signal(self, route_id: str | None, station: str) -> bool:
        """Further back, a train may start before its signal clears."""
        route = self._traffic.model.routes.get(route_id or "")
        point = route.timing_point(station) if route else None
        return route is not None and point is not None and route.length - point.offset_m <= _NEAR_THE_SIGNAL_M

    def _begin_a_trial(self) -> None:
        if train := next(filter(self._suits, self._traffic.trains.values()), None):
            call = train.call(train.station or "")
            reason = "to find out whether a longer dwell keeps a train from taking its exit route"
            stop = LongerStop(policy=BRIDGE, train=train.id, reason=reason, since=self._traffic.time, **call._asdict())
            self._trial, self._trials_left = (train, self._context.intents.state(stop)), self._trials_left - 1

    def _suits(self, train: Train) -> bool:
        entry = train.entry(train.station) if train.station and train.visits else None
        if entry is None or entry.dwell_s is None or train.id in self._context.intents.by_train:
            return False
        is_in_time = self._traffic.time <= train.ready_time() - self._setting_s - _BEFORE_THE_REQUEST_S
        return is_in_time and bool(next_to_enter(train)) and self._stops_at_its_signal(train.route, entry.station)

    def _end_the_trial(self, train: Train, stop: LongerStop, *, is_open: bool) -> None:
        traffic = self._traffic
        if is_open and train.stands_at(stop.call) and traffic.time < train.ready_time():
            return
        is_alone = len(self._context.intents.by_train.get(train.id, ())) == 1
        shows_much = is_alone and any(is_free(traffic, train, route) for route in next_to_enter(train))
        self._trial, self._tried = None, (train, stop.call) if shows_much else None
        self._context.intents.withdraw(stop, traffic.time, "the trial is over")
