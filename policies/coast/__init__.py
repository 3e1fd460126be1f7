"""Coasting, after Štěpánek (2019), section 4.2.4, which names spending slack as the need that OpenTrack leaves open."""

from typing import Literal, NamedTuple

from pydantic import Field

from otbridge import Call, Control, Group, InputError, Model, Part, Policy, Stretch, Traffic, Train, Where

from .running_profile import RunningProfile, running_profile

_ORDER_AHEAD_S = 15.0  # no command takes coasting back, so it is ordered as late as reports and ticks allow
_OFF_PROFILE_KMH = 4.0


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


class _Leg(NamedTuple):
    """The way from one stop to the next."""

    station: str
    arrival: float
    route_starts_m: dict[str, float]
    stop: tuple[str, float]
    profile: RunningProfile


class Coast(Policy):
    """Saves energy by coasting: over fixed stretches, or for as long as a train's slack allows."""

    name = "coast"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.POSITION)
    Params = CoastParameters
    params: CoastParameters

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

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._greeted: set[Train] = set()
        self._legs: dict[Train, tuple[Call | None, _Leg | None]] = {}

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for train in traffic.trains.values():
            if self._fixed and train not in self._greeted:
                self._greeted.add(train)
                for only, stretch in self._fixed:
                    if only in (None, train.id) and (
                        not (train.ways and train.ways.main) or stretch.start_route in train.ways.next
                    ):
                        control.coast(
                            train, stretch, floor_kmh=self.params.floor_kmh, reason="it is a fixed coasting stretch"
                        )
            if self._is_dynamic and train.speed_kmh and train.station is None and train.delay_s <= self.params.late_s:
                self._spend_slack(train, traffic, control)

    def _spend_slack(self, train: Train, traffic: Traffic, control: Control) -> None:
        call = train.next_stop_call()
        if train not in self._legs or self._legs[train][0] != call:
            self._legs[train] = (call, self._leg_of(train, traffic.model))
        leg = self._legs[train][1]
        if leg is None or train.route not in leg.route_starts_m or train.speed_kmh is None:
            return
        position_m = leg.route_starts_m[train.route] + train.offset_m
        slack_s = leg.arrival - train.position_time - leg.profile.remaining_s(position_m) - self.params.reserve_s
        if slack_s <= 0.5 or train.speed_kmh < leg.profile.speed_kmh(position_m) - _OFF_PROFILE_KMH:
            return
        start_m = max(leg.profile.coasting_point_m(slack_s), position_m)
        if leg.profile.remaining_s(position_m) - leg.profile.remaining_s(start_m) <= _ORDER_AHEAD_S:
            route = max((each for each in leg.route_starts_m.items() if each[1] <= start_m), key=lambda each: each[1])[
                0
            ]
            stretch = Stretch(route, round(start_m - leg.route_starts_m[route], 1), *leg.stop)
            reason = f"it has {slack_s:.0f} s to spare before {leg.station}"
            control.coast(train, stretch, floor_kmh=self.params.floor_kmh, end=leg.arrival, reason=reason)
            self._legs[train] = (call, None)

    def _leg_of(self, train: Train, model: Model) -> _Leg | None:
        """From where the train is first seen moving.

        Only runs that end in a stop: elsewhere the speed is still needed.
        """
        upcoming, call, stock = train.next_stop(), train.next_stop_call(), train.stock
        passage = train.passage(call) if call else None
        if not (upcoming and upcoming.arrival and passage and stock and train.leg and train.course) or stock.lacks():
            return None
        last_stop = next((visit.station for visit in reversed(train.visits) if visit.passed is None), "")
        point = model.routes[train.route or ""].timing_point(last_stop)
        start_m = -point.offset_m if point else 0.0
        start_kmh = 0.0 if last_stop else train.course.entry_speed_kmh
        top_kmh = train.top_speed_kmh or 0
        starts_m: dict[str, float] = {}
        limits: list[tuple[float, float]] = []
        gradients: list[tuple[float, float]] = []
        for leg in train.leg.onward():
            route, starts_m[leg.route] = model.routes[leg.route], start_m
            limits += [
                (start_m + at, min(limit, top_kmh) * train.course.performance)
                for at, limit in route.speeds or ((0, top_kmh),)
            ]
            gradients += [(start_m + at, slope) for at, slope in route.gradients or ((0, 0),)]
            if (stop := passage.points.get(leg)) and start_m + stop.offset_m > 0:
                profile = running_profile(
                    stock, start_m + stop.offset_m, tuple(limits), tuple(gradients), start_kmh, self.params.floor_kmh
                )
                return _Leg(upcoming.station, upcoming.arrival, starts_m, (leg.route, stop.offset_m), profile)
            start_m += leg.length_m
        return None
