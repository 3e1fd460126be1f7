"""Coasting, after Štěpánek (2019), section 4.2.4.

The fixed mode coasts over given stretches. The dynamic mode spends a train's slack on coasting before each stop, which
the thesis names as the need that OpenTrack leaves open.
"""

import math
from typing import Literal

from pydantic import Field

import otbridge
from otbridge import Call, Control, Group, InputError, Model, Part, Policy, Traffic, Train, Where, planning

_COMMAND_LEAD_S = 15.0  # no command takes coasting back, so the command is sent as late as reports and ticks allow
_STAMPED_LATE_S = 0.5  # an arrival has the time at which its step ends
_LEAST_SLACK_S = 0.5
_REPLAN_SHARE = 0.8  # of the time until the command is due: the train may be faster than its plan


class FixedStretch(Where):
    """One stretch of the fixed mode. `Where` has the keys that give its place."""

    train: str | None = Field(None, description="fixed: the train that coasts. Default: all that come by.")


class CoastParameters(FixedStretch):
    mode: Literal["dynamic", "fixed"] | None = Field(
        None, description="Default: fixed if a stretch is given, else dynamic."
    )
    stretches: tuple[FixedStretch, ...] = Field((), description="fixed: further stretches, each with the keys above.")
    floor_kmh: float = Field(40, gt=0, description="A coasting train pulls again at this speed.")
    reserve_s: float = Field(2, ge=0, description="dynamic: the slack that is kept for the arrival.")
    late_s: float = Field(0, ge=0, description="dynamic: a train that is later than this does not coast.")


class Coast(Policy):
    """Saves energy by coasting: over fixed stretches, or for as long as a train's slack allows."""

    name = "coast"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.POSITION)
    Params = CoastParameters

    def _given_stretches(self) -> list[FixedStretch]:
        return [given for given in (self.params, *self.params.stretches) if given.is_given]

    def model_needs(self) -> tuple[Part, ...]:
        is_dynamic = self.params.mode == "dynamic" or (self.params.mode is None and not self._given_stretches())
        return (Part.TIMES, Part.ROUTES, Part.DYNAMICS) if is_dynamic else ()

    def prepare(self, model: Model) -> None:
        self._is_dynamic = bool(self.model_needs())
        stretches = self._given_stretches()
        if not stretches and not self._is_dynamic:
            raise InputError("the fixed mode needs a stretch, as in coast:station=PCE,from_km=-2,to_km=0.")
        for given in stretches:
            model.require(train=given.train, station=given.station)
        self._fixed = [(given.train, stretch) for given in stretches for stretch in given.locate(model, given.train)]
        if self._is_dynamic:
            planning.Driving.prepare()

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._known_trains: set[Train] = set()
        self._next_plan: dict[Train, tuple[Call | None, float]] = {}
        """The stop for which each train was last planned, and when to plan again."""
        if self._is_dynamic:
            self._trips = otbridge.Trips(traffic)

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for train in traffic.trains.values():
            if self._fixed and train not in self._known_trains:
                self._known_trains.add(train)
                self._coast_over_fixed_stretches(train, control)
            if self._is_dynamic and train.speed_kmh and train.station is None and train.delay_s <= self.params.late_s:
                self._spend_slack(train, traffic, control)

    def _coast_over_fixed_stretches(self, train: Train, control: Control) -> None:
        graph = train.route_graph
        for train_id, stretch in self._fixed:
            # A train whose routes the model lacks may run anywhere.
            may_come_by = graph is None or not graph.main or stretch.start_route in graph.next
            if train_id in (None, train.id) and may_come_by:
                control.coast(train, stretch, floor_kmh=self.params.floor_kmh, reason="it is a fixed coasting stretch")

    def _spend_slack(self, train: Train, traffic: Traffic, control: Control) -> None:
        """Coast up to the train's next stop. A train with no stop ahead does not coast, since it needs its speed."""
        call = train.next_stop_call()
        planned_call, replan_at = self._next_plan.get(train, (None, 0.0))
        if call is None or (call == planned_call and traffic.time < replan_at):
            return
        trip_and_report = self._trips.of(train)
        if trip_and_report is None:
            return
        trip, (report_time, position_m, speed_kmh) = trip_and_report
        self._next_plan[train] = (call, math.inf)
        if trip.arrival is None:
            return
        available_s = trip.arrival - self.params.reserve_s - _STAMPED_LATE_S - report_time
        try:
            driving = trip.driving(self.params.floor_kmh)
            slack_s = available_s - driving.flat_out(position_m, speed_kmh).time_s
        except InputError as error:
            control.warn(f"{train.id} does not coast before {trip.station}. {error}")
            return
        if slack_s <= _LEAST_SLACK_S:
            return
        profile = driving.coasting_to_the_end(available_s, position_m, speed_kmh)
        last_phase = profile.phases[-1]
        starts_in_s = report_time + profile.time_s_at(last_phase.start_m) - traffic.time
        if starts_in_s > _COMMAND_LEAD_S:
            self._next_plan[train] = (call, traffic.time + _REPLAN_SHARE * (starts_in_s - _COMMAND_LEAD_S))
        elif last_phase.regime == "coast" and last_phase.start_m < trip.length_m - 1:
            stretch = trip.stretch(last_phase.start_m, trip.length_m)
            reason = f"it has {slack_s:.0f} s to spare before {trip.station}"
            control.coast(train, stretch, floor_kmh=self.params.floor_kmh, end=trip.arrival, reason=reason)
