"""Coasting, after Štěpánek (2019), section 4.2.4, which names spending slack as the need that OpenTrack leaves open."""

import math
from typing import Literal

from pydantic import Field

import otbridge
from otbridge import Call, Control, Group, InputError, Model, Part, Policy, Traffic, Train, Where, planning

_ORDER_AHEAD_S = 15.0  # no command takes coasting back, so it is ordered as late as reports and ticks allow
_STAMPED_LATE_S = 0.5  # an arrival has the time at which its step ends
_LEAST_SLACK_S = 0.5


class FixedStretch(Where):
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

    def _given(self) -> list[FixedStretch]:
        return [each for each in (self.params, *self.params.stretches) if each.is_given]

    def model_needs(self) -> tuple[Part, ...]:
        is_dynamic = self.params.mode == "dynamic" or (self.params.mode is None and not self._given())
        return (Part.TIMES, Part.ROUTES, Part.DYNAMICS) if is_dynamic else ()

    def prepare(self, model: Model) -> None:
        given, self._is_dynamic = self._given(), bool(self.model_needs())
        if not given and not self._is_dynamic:
            raise InputError("the fixed mode needs a stretch, as in coast:station=PCE,from_km=-2,to_km=0.")
        for each in given:
            model.require(train=each.train, station=each.station)
        self._fixed = [(each.train, stretch) for each in given for stretch in each.locate(model, each.train)]
        if self._is_dynamic:
            planning.Driving.prepare()

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._greeted: set[Train] = set()
        self._next_look: dict[Train, tuple[Call | None, float]] = {}
        """The stop for which each train was last planned, and when to plan again."""
        if self._is_dynamic:
            self._trips = otbridge.Trips(traffic)

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for train in traffic.trains.values():
            if self._fixed and train not in self._greeted:
                self._greeted.add(train)
                for only, stretch in self._fixed:
                    if only in (None, train.id) and (
                        not (train.route_graph and train.route_graph.main)
                        or stretch.start_route in train.route_graph.next
                    ):
                        control.coast(
                            train, stretch, floor_kmh=self.params.floor_kmh, reason="it is a fixed coasting stretch"
                        )
            if self._is_dynamic and train.speed_kmh and train.station is None and train.delay_s <= self.params.late_s:
                self._spend_slack(train, traffic, control)

    def _spend_slack(self, train: Train, traffic: Traffic, control: Control) -> None:
        """Only on runs that end in a stop: elsewhere the speed is still needed."""
        call, (planned_for, again_at) = train.next_stop_call(), self._next_look.get(train, (None, 0.0))
        if call is None or (call == planned_for and traffic.time < again_at) or not (seen := self._trips.of(train)):
            return
        trip, (time, position_m, speed_kmh) = seen
        self._next_look[train] = (call, math.inf)
        if trip.arrival is None:
            return
        try:
            driving = trip.driving(self.params.floor_kmh)
            time_s = trip.arrival - self.params.reserve_s - _STAMPED_LATE_S - time
            slack_s = time_s - driving.flat_out(position_m, speed_kmh).time_s
        except InputError as error:
            control.warn(f"{train.id} does not coast before {trip.station}. {error}")
            return
        if slack_s <= _LEAST_SLACK_S:
            return
        profile = driving.coasting_to_the_end(time_s, position_m, speed_kmh)
        start_m = profile.phases[-1].start_m
        if (in_s := time + profile.time_s_at(start_m) - traffic.time) > _ORDER_AHEAD_S:
            self._next_look[train] = (call, traffic.time + 0.8 * (in_s - _ORDER_AHEAD_S))
        elif profile.phases[-1].regime == "coast" and start_m < trip.length_m - 1:
            reason, stretch = (
                f"it has {slack_s:.0f} s to spare before {trip.station}",
                trip.stretch(start_m, trip.length_m),
            )
            control.coast(train, stretch, floor_kmh=self.params.floor_kmh, end=trip.arrival, reason=reason)
