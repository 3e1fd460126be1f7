"""Slows a train early so that it meets a signal as it clears, after Štěpánek (2019), section 4.2.3.

When the signal clears, the train is at best on its braking curve, and its speed there decides how much time it loses:
a faster train has less to regain, but is further back. So the policy waits until the steady speed that reaches the
curve just in time has fallen to one that loses no more than braking late would.
"""

from math import sqrt

from pydantic import Field

import otbridge
from otbridge import Control, Group, Intent, Model, Parameters, Part, Policy, Traffic, Train, format_time


class ApproachParameters(Parameters):
    horizon_s: float = Field(300, gt=0, description="How far ahead conflicts are looked for.")
    min_speed_kmh: float = Field(30, gt=0, description="No train is slowed below this.")
    margin_s: float = Field(0, ge=0, description="The signal is taken to clear this much later than forecast.")
    extra_time_s: float = Field(
        -2, description="How much later than by braking late a train may be. More saves more energy."
    )


class Approach(Policy):
    """Foresees a conflict at a signal, and slows the second train early instead of letting it brake hard."""

    name = "approach"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.POSITION, Group.ROUTE)
    needs_model = (Part.ROUTES, Part.DYNAMICS)
    Params = ApproachParameters
    params: ApproachParameters

    def prepare(self, model: Model) -> None:
        otbridge.Forecast.prepare(model)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._caps: dict[Train, tuple[Intent, float]] = {}
        self._next_forecast = traffic.time

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for capped, (cap, clears) in list(self._caps.items()):
            if traffic.time >= clears - 2.5 or not cap.active:
                control.withdraw(cap, reason="the signal clears")
                del self._caps[capped]
        if len(traffic.trains) < 2 or traffic.time < self._next_forecast:
            return
        first_waits = {
            wait.train: wait for wait in reversed(otbridge.Forecast(traffic, self.params.horizon_s).signal_waits)
        }
        self._next_forecast = traffic.time + (0 if first_waits else 20)
        for wait in first_waits.values():
            train = traffic.trains.get(wait.train)
            if train is None or train in self._caps:
                continue
            clears = wait.clears + self.params.margin_s
            speed_kmh = self._steady_speed_kmh(
                train, _distance_to_signal(traffic, train, wait.route), clears - traffic.time
            )
            if speed_kmh is not None:
                reason = (
                    f"{wait.blocked_by} keeps the signal of {wait.route} at danger until {format_time(wait.clears)}"
                )
                self._caps[train] = (control.cap_speed(train, speed_kmh, reason=reason), clears)

    def _steady_speed_kmh(self, train: Train, distance_m: float | None, time_s: float) -> float | None:
        """The speed to slow to now, or None if it is too early, too late or not needed."""
        if distance_m is None or train.stock is None or not train.speed_kmh:
            return None
        speed, braking = train.speed_kmh / 3.6, train.stock.braking_ms2
        spare_m = distance_m - train.braking_distance_m(speed)
        if spare_m <= 0 or spare_m >= speed * time_s:
            return None
        # Braking to v now and again at the end covers the whole braking distance, so v is kept for the spare metres.
        half = (speed - braking * time_s) / 2
        steady = half + sqrt(half * half + braking * spare_m)
        lowest_if_late = max(speed - braking * (time_s - spare_m / speed), 0)
        lost_s, lost_if_late_s = (_time_lost_s(train, lowest, speed) for lowest in (steady, lowest_if_late))
        if (
            lost_s > lost_if_late_s + self.params.extra_time_s
            or not self.params.min_speed_kmh <= steady * 3.6 < train.speed_kmh - 3
        ):
            return None
        return steady * 3.6


def _distance_to_signal(traffic: Traffic, train: Train, route: str) -> float | None:
    """None if the train has a stop to make first, or will not come by its preferred routes."""
    if train.leg is None or train.station is not None:
        return None
    upcoming, distance_m = train.next_stop_call(), -traffic.offset_m(train)
    stop = train.passage(upcoming) if upcoming else None
    for leg in train.leg.onward():
        if stop in leg.passages:
            return None
        distance_m += leg.length_m
        if any(after.route == route for after in leg.next):
            return distance_m
    return None


def _time_lost_s(train: Train, lowest: float, cruising: float) -> float:
    """Against passing the signal at full speed as it clears: the way still to go, and the time to regain the speed."""
    stock, steps = train.stock, 12
    assert stock is not None
    lost_s = train.braking_distance_m(lowest) / cruising
    for step in range(steps):
        speed = lowest + (cruising - lowest) * (step + 0.5) / steps
        lost_s += (1 - speed / cruising) * (cruising - lowest) / steps / max(stock.acceleration_ms2(speed * 3.6), 0.02)
    return lost_s
