"""Learns from `routeReserved` how early trains ask for their routes. The model's `route_request_s` is only a guess.

A reservation gives an observation where the time at which the train needed the route is known:
- The exit route from a stop is needed at the departure.
- A train at a steady speed needs a route when that train comes to the approach distance of the signal.

A reservation does not count if another train had the route, or a route just beyond, a moment before. Even so the train
may have asked earlier and waited, so an observation is a lower bound. The estimate is therefore the highest value on
which several observations agree. A value below the model's needs more observations, and none above it.
"""

import math
from collections.abc import Mapping
from statistics import median

from otbridge.engine.state.train import Train
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.model.signalling.distances import SIGNAL_SIGHT_M, request_distance_m

_UNKNOWN_MARGIN_S = 30.0
"""Until events have shown the time, a train may ask this much earlier than the model says."""
_AGREE_WITHIN_S = 4.0
_NEEDED, _NEEDED_FOR_LATER, _MOST = 3, 5, 12
_MOST_RESERVATIONS = 2000  # after so many with too few observations, the learning is given up
_STEADY_WITHIN = 0.04
_LEAST_STEPS = 15  # in a route; a shorter time gives too rough a speed


class RequestTiming:
    def __init__(self, model: Model) -> None:
        self._model, self._settings = model, model.simulation
        self.request_s = self._settings.route_request_s
        """The model's value, or the learned one if that clearly differs."""
        self.has_evidence = False
        self._bridge_asks, self.is_learning = False, True
        self._observed_s: list[float] = []
        self._released_at: dict[str, float] = {}
        self._unhindered: dict[tuple[Train, str], float] = {}
        """The times of the reservations that count."""
        self._reservations = 0
        self._speeds_ms: dict[Train, list[float]] = {}
        """Each train's mean speeds in the last two routes that it has left."""
        if self._settings.route_mode is RouteMode.RESERVED:
            self.note_that_the_bridge_asks()

    def note_that_the_bridge_asks(self) -> None:
        """In the reserved route mode, reservations show only our own requests."""
        self.request_s, self.has_evidence = self._settings.route_request_s, False
        self._bridge_asks, self.is_learning = True, False

    @property
    def margin_s(self) -> float:
        return 0.0 if self.has_evidence or self._bridge_asks else _UNKNOWN_MARGIN_S

    def note_release(self, route: str, time: float) -> None:
        self._released_at[route] = time

    def note_reservation(self, train: Train, route: str, time: float, holders: Mapping[str, str]) -> None:
        """Before the picture has the reservation."""
        self._reservations += 1
        self.is_learning = self._reservations < _MOST_RESERVATIONS
        if route not in self._model.routes:
            return
        just_before = time - 2 * self._settings.step_s
        for wanted in (route, *self._model.routes[route].next):
            for other in self._model.network.conflicting(wanted):
                if holders.get(other, train.id) != train.id or self._released_at.get(other, -math.inf) >= just_before:
                    return
        self._unhindered[train, route] = time

    def note_departure(self, train: Train, time: float) -> None:
        """Before the picture has the departure."""
        ahead, step_s = train.routes_ahead(), self._settings.step_s
        if train.station is None or train.route_use is None or len(ahead) < 2:
            return
        is_at_signal = train.route_use.length_m - train.offset_m <= SIGNAL_SIGHT_M
        reserved = self._unhindered.get((train, ahead[1]), -math.inf)
        if is_at_signal and reserved > train.stood_since() + 2 * step_s:
            self._observe(min(train.ready_time(), time) - reserved)

    def note_route_entry(self, train: Train, route: str, time: float) -> None:
        """Before the picture has the entry. The reservations made in the route that the train leaves are judged."""
        left, entered, step_s = train.route_use, train.route_entered, self._settings.step_s
        before_ms = self._speeds_ms.pop(train, [])
        if (
            left is None
            or not left.length_m
            or entered is None
            or train.stock is None
            or time - entered < _LEAST_STEPS * step_s
        ):
            return
        has_stopped = any(visit.passed is None and (visit.left or time) >= entered for visit in train.visits[-2:])
        if has_stopped or left.turn:
            return
        speed_ms = left.length_m / (time - entered)
        self._speeds_ms[train] = [*before_ms[-1:], speed_ms]
        if route not in train.routes or not self._is_steady(train, left.route, speed_ms, before_ms):
            return
        to_signal_m = 0.0
        for name in train.routes[train.routes.index(route) :]:
            if name not in self._model.routes:
                return
            if entered < (reserved := self._unhindered.get((train, name), entered)) <= time:
                approach_m = train.approach_m(speed_ms, name)
                # On average, both the reservation and the entry are half a time step off.
                distance_m = to_signal_m + (time + step_s - reserved) * speed_ms
                self._observe((distance_m - request_distance_m(approach_m, speed_ms, 0.0)) / speed_ms)
            to_signal_m += self._model.routes[name].length

    def _is_steady(self, train: Train, route: str, speed_ms: float, before_ms: list[float]) -> bool:
        """Two equal mean speeds may come from braking and speeding up again. Three do not, nor does the full speed."""
        model, course = self._model, train.course
        least_s = model.network.running_time_s(route, train.top_speed_kmh, model.speed_type(course))
        full_ms = model.routes[route].length / least_s * (course.performance if course else 1.0)
        equal = [abs(other_ms - speed_ms) <= _STEADY_WITHIN * speed_ms for other_ms in (*before_ms, full_ms)]
        return len(equal) > 1 and (all(equal[-2:]) or equal[:2] == [True, True])

    def _observe(self, lead_s: float) -> None:
        observed_s, stated_s = self._observed_s, self._settings.route_request_s
        observed_s.append(lead_s - self._settings.route_setting_s)
        observed_s.sort(reverse=True)
        self.is_learning = len(observed_s) < _MOST
        within_s = max(_AGREE_WITHIN_S, 2 * self._settings.step_s)
        for place, highest_s in enumerate(observed_s):
            agreeing = [value for value in observed_s[place:] if value >= highest_s - within_s]
            estimate_s = median(agreeing)
            if estimate_s < stated_s - within_s:
                if place == 0 and len(agreeing) >= _NEEDED_FOR_LATER and estimate_s > -within_s:
                    self.request_s, self.has_evidence = max(round(estimate_s), 0), True
                return
            if len(agreeing) >= _NEEDED:
                self.request_s = round(estimate_s) if estimate_s > stated_s + within_s else stated_s
                self.has_evidence = True
                return
