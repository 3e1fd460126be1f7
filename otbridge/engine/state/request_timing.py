"""Learns from `routeReserved` how early trains ask for their routes. The model's `route_request_s` is only a guess.

A reservation gives an observation where the time at which the train needed the route is known:
- The exit route from a stop is needed at the departure.
- A train at a steady speed needs a route when that train comes to the approach distance of the signal.

A train may have asked earlier and waited, so an observation is a lower bound. The estimate is therefore the highest
value on which several observations agree. A value below the model's needs more observations, and none above it.
"""

from statistics import median

from otbridge.engine.state.train import Train
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.model.signalling.distances import SIGNAL_SIGHT_M, request_distance_m

_UNKNOWN_MARGIN_S = 30.0
"""Until events have shown the time, a train may ask this much earlier than the model says."""
_AGREE_WITHIN_S = 4.0
_NEEDED, _NEEDED_FOR_LATER, _MOST = 3, 5, 30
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
        self._speeds_ms: dict[Train, float] = {}
        """Each train's mean speed in the last route that it has left."""
        if self._settings.route_mode is RouteMode.RESERVED:
            self.note_that_the_bridge_asks()

    def note_that_the_bridge_asks(self) -> None:
        """In the reserved route mode, reservations show only our own requests."""
        self.request_s, self.has_evidence = self._settings.route_request_s, False
        self._bridge_asks, self.is_learning = True, False

    @property
    def margin_s(self) -> float:
        return 0.0 if self.has_evidence or self._bridge_asks else _UNKNOWN_MARGIN_S

    def note_departure(self, train: Train, time: float) -> None:
        """Before the picture has the departure."""
        ahead, step_s = train.routes_ahead(), self._settings.step_s
        if train.station is None or train.route_use is None or len(ahead) < 2 or ahead[1] not in train.reserved_at:
            return
        is_at_signal = train.route_use.length_m - train.offset_m <= SIGNAL_SIGHT_M
        reserved = train.reserved_at[ahead[1]]
        if is_at_signal and reserved > train.stood_since() + 2 * step_s:
            self._observe(min(train.ready_time(), time) - reserved)

    def note_route_entry(self, train: Train, route: str, time: float) -> None:
        """Before the picture has the entry. The reservations made in the route that the train leaves are judged."""
        left, entered, step_s = train.route_use, train.route_entered, self._settings.step_s
        before_ms = self._speeds_ms.pop(train, None)
        if left is None or entered is None or train.stock is None or time - entered < _LEAST_STEPS * step_s:
            return
        has_stopped = any(visit.passed is None and (visit.left or time) >= entered for visit in train.visits[-2:])
        if has_stopped or left.turn:
            return
        speed_ms = self._speeds_ms[train] = left.length_m / (time - entered)
        if before_ms is None or abs(speed_ms - before_ms) > _STEADY_WITHIN * speed_ms or route not in train.routes:
            return
        to_signal_m = 0.0
        for name in train.routes[train.routes.index(route) :]:
            if name not in self._model.routes:
                return
            if entered < (reserved := train.reserved_at.get(name, entered)) <= time:
                approach_m = train.approach_m(speed_ms, name)
                # On average, both the reservation and the entry are half a time step off.
                distance_m = to_signal_m + (time + step_s - reserved) * speed_ms
                self._observe((distance_m - request_distance_m(approach_m, speed_ms, 0.0)) / speed_ms)
            to_signal_m += self._model.routes[name].length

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
