"""How long the decision whether a train is overtaken can be put off. The simulation need not pause until then."""

import math
from collections.abc import Collection

from otbridge import Control, Traffic, Train

from .passing import REQUEST_LEAD_S, PassingPlaces, needed_to_stop_m


class Deadlines:
    def __init__(self, traffic: Traffic, control: Control, places: PassingPlaces) -> None:
        self._traffic, self._control, self._places = traffic, control, places
        model = traffic.model
        self._fastest_kmh = max((model.top_speed_kmh(course) or math.inf for course in model.courses), default=math.inf)
        stops = {course.id: sum(entry.stops for entry in course.timetable) for course in model.courses}
        fewest = min(stops.values(), default=0)
        self._stop_more = {name for name, count in stops.items() if count > fewest + 1}

    def least_time_left_s(self, planned: Collection[Train]) -> float:
        """Over the trains without a plan that are slower than others, or stop more often."""
        least_s = math.inf
        for train in self._traffic.trains.values():
            is_slow = train.id in self._stop_more or (train.top_speed_kmh or 0) < self._fastest_kmh
            if is_slow and train not in planned and (station := self._places.next_place(train)):
                least_s = min(least_s, self._time_left_s(train, station))
        return least_s

    def _time_left_s(self, train: Train, station: str) -> float:
        """Until it may ask for its exit; or for its track, if that can be chosen."""
        traffic, entry = self._traffic, train.entry(station)
        if train.station == station:
            return math.inf if train.has_its_exit(station) else train.ready_time() - REQUEST_LEAD_S - traffic.time
        speed_ms, distance_m = (train.top_speed_kmh or 160) / 3.6, traffic.distance_m(train, station) or 0.0
        is_track_open = self._control.chooses_tracks and train.route_at(station) is None
        if entry is not None and entry.stops and not is_track_open:
            ready_s = max(distance_m / speed_ms + (entry.dwell_s or 0), (entry.departure or 0) - traffic.time)
            return ready_s - REQUEST_LEAD_S
        left_s = (distance_m - needed_to_stop_m(train, speed_ms)) / speed_ms
        return math.inf if left_s < 0 and train.has_its_exit(station) else left_s
