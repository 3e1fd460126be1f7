"""Keeps each train on the run of least energy.

Rules:
- Each new plan begins where the advice in force ends, and is worked out from the latest report.
- A plan is tried in a shadow simulation. If it would make any train late, less slack is spent, or none.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from otbridge.engine.policy.control import Control
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.railway import Model
from otbridge.planning.driving.driving import Driving
from otbridge.planning.driving.profile import Regime, SpeedProfile
from otbridge.planning.driving.trip import Trip, next_stop_place
from otbridge.prediction.eco_driving.advice import Advice, spans_of
from otbridge.prediction.eco_driving.aims import Aims, DrivingPlan, Style
from otbridge.prediction.eco_driving.baseline import BaselineRollout
from otbridge.prediction.eco_driving.issuing import OUTLASTS_S, AdviceIssuer
from otbridge.prediction.eco_driving.trips import Trips
from otbridge.prediction.forecast import Forecast
from otbridge.support.errors import InputError

_MARGIN_S = 2.0  # by which advice is given early
_TRAVEL_S = 10.0  # of a command in free mode
_LOOK_AGAIN_S = 45.0
_TRY_AGAIN_S = 60.0
_FRESH_S = 15.0  # the greatest age of a baseline against which a plan is tried
_FELT_FOR_S = 600.0  # how long after a train's arrival others may still feel how it ran
_SMALLER_SHARES = (0.5, 0.25, 0.0)  # of the slack, tried in turn while a plan makes a train late


@dataclass
class _AdvisedTrip:
    """One train on one trip."""

    place: int | None
    """Of the trip's stop in the timetable."""
    issuer: AdviceIssuer
    profile: SpeedProfile | None = None
    plan_by: float = -math.inf
    try_by: float = -math.inf
    """When a plan is next tried in a shadow simulation."""
    latest_arrival: float = math.inf
    """For the sake of other trains."""
    aims_for_signals: bool = True


class Adviser:
    """Driving advice for the trains of one run."""

    def __init__(
        self, traffic: Traffic, control: Control, *, reserve_s: float, floor_kmh: float, passing_s: float
    ) -> None:
        self._traffic, self._control, self._trips = traffic, control, Trips(traffic)
        self._reserve_s, self._floor_kmh, self._passing_s = reserve_s, floor_kmh, passing_s
        self._step_s = traffic.model.simulation.step_s
        self._advised: dict[Train, _AdvisedTrip] = {}
        self._baseline: BaselineRollout | None = None
        self._asked_at = traffic.time

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        Forecast.prepare(model)
        Driving.prepare()

    def advice(self, is_advised: Callable[[Train], bool]) -> list[Advice]:
        """The advice that must be given now. To be called at every tick."""
        traffic, advice = self._traffic, list[Advice]()
        tick_s, self._asked_at = traffic.time - self._asked_at, traffic.time
        earlier, self._advised = self._advised, {}
        for train in traffic.trains.values():
            if train.course is None or train.stands or not is_advised(train):
                continue
            place, advised = next_stop_place(traffic.model, train.course, train.progress), earlier.get(train)
            if advised is None or advised.place != place:
                advised = _AdvisedTrip(place, AdviceIssuer(train, self._floor_kmh, self._step_s))
            self._advised[train] = advised
            if traffic.time < advised.plan_by:
                continue
            try:
                advice += self._advise(train, advised, tick_s)
            except InputError as error:
                self._control.warn(f"{train.id} gets no advice up to {train.timetable[place or 0].station}. {error}")
                advised.plan_by = math.inf
        return advice

    def _advise(self, train: Train, advised: _AdvisedTrip, tick_s: float) -> list[Advice]:
        works: dict[Regime, bool] = {"hold": self._control.limits_speeds, "coast": self._control.can_coast}
        style = Style(self._floor_kmh, tuple(regime for regime in works if works[regime]), self._passing_s)
        if not style.regimes or (seen := self._trips.of(train)) is None:
            return []
        now, travel_s = self._traffic.time, _TRAVEL_S if self._control.runs_free else 0.0
        baseline = self._baseline_for(seen[0], _FRESH_S if now >= advised.try_by else _TRY_AGAIN_S)
        trip, position = self._trips.of(train, baseline.path(train)) or seen
        advised.plan_by = now + _LOOK_AGAIN_S
        start = advised.issuer.first_free(
            trip.driving(style.floor_kmh, regimes=style.regimes), position, now + travel_s
        )
        if start is None:
            return []
        plan = self._plan(Aims(train, trip, start, style, advised.profile), train, trip, advised, baseline)
        advised.profile = plan.profile if plan else None
        if plan is None:
            return []
        ahead_s = tick_s + travel_s + _MARGIN_S
        advice = list(advised.issuer.due(trip, plan, start.time, now + ahead_s))
        # A train that runs unlike its model may need the next advice sooner, so that moment is approached in steps.
        advised.plan_by = min(
            math.inf if advice else advised.plan_by, now + 0.85 * (advised.issuer.next_need - ahead_s - now)
        )
        return advice

    def _baseline_for(self, trip: Trip, oldest_s: float) -> BaselineRollout:
        baseline, now = self._baseline, self._traffic.time
        arrival = max(trip.arrival or now, now)
        if baseline is None or now - baseline.time > oldest_s or baseline.until < arrival + _FELT_FOR_S / 2:
            baseline = self._baseline = BaselineRollout(self._traffic, arrival + _FELT_FOR_S)
        return baseline

    def _plan(
        self, aims: Aims, train: Train, trip: Trip, advised: _AdvisedTrip, baseline: BaselineRollout
    ) -> DrivingPlan | None:
        now, earliest = self._traffic.time, aims.earliest_arrival
        # An arrival has the time at which its step ends.
        planned = earliest if trip.arrival is None else trip.arrival - self._reserve_s - self._step_s / 2
        is_tried = now >= advised.try_by

        def does_harm(plan: DrivingPlan) -> bool:
            advised.try_by, spans = now + _TRY_AGAIN_S, [*advised.issuer.spans, *spans_of(plan.profile)]
            return baseline.makes_a_train_late(train, trip, spans, self._floor_kmh, plan.end + OUTLASTS_S)

        if is_tried:
            advised.latest_arrival, advised.aims_for_signals = math.inf, True
        plan = aims.by_the_timetable(min(planned, advised.latest_arrival))
        if advised.aims_for_signals and (for_a_signal := aims.for_a_signal(baseline.clearings(train), plan)):
            if not (is_tried and does_harm(for_a_signal)):
                return for_a_signal
            advised.aims_for_signals = False
        if not is_tried:
            return plan
        for share in _SMALLER_SHARES:
            if plan is None or not does_harm(plan):
                break
            advised.latest_arrival = earliest + share * (planned - earliest)
            plan = aims.by_the_timetable(advised.latest_arrival)
        return plan
