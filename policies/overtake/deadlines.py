"""How long the decision whether a train is overtaken can be put off. The simulation need not pause until then."""

import math
from collections.abc import Collection

from otbridge import Control, Course, Traffic, Train

from .passing import REQUEST_LEAD_S, PassingPlaces, needed_to_stop_m

_SOON_AFTER_START_S = 180.0


class Deadlines:
    def __init__(self, traffic: Traffic, control: Control, places: PassingPlaces) -> None:
        self._traffic, self._control, self._places = traffic, control, places
        model = traffic.model
        speeds_kmh = {course.id: model.top_speed_kmh(course) or 0 for course in model.courses}
        stops = {course.id: sum(entry.stops for entry in course.timetable) for course in model.courses}
        fastest_kmh, fewest = max(speeds_kmh.values(), default=0), min(stops.values(), default=0)
        self._slow = {name for name in stops if speeds_kmh[name] < fastest_kmh or stops[name] > fewest + 1}
        """Those that are slower than others, or stop more often. For the rest, the rarer reviews must do."""
        self._hurried = [
            each for each in traffic.to_come() if each.id in self._slow and self._starts_near_a_place(each)
        ]

    def _starts_near_a_place(self, course: Course) -> bool:
        entry = next((each for each in course.timetable[1:-1] if each.station in self._places.stations), None)
        return entry is not None and (entry.time_out or 0) < (course.start or 0) + _SOON_AFTER_START_S

    def least_time_left_s(self, planned: Collection[Train]) -> float:
        """Over the slow trains that have no plan."""
        traffic = self._traffic
        while self._hurried and not traffic.is_to_come(self._hurried[0]):
            del self._hurried[0]
        least_s = (self._hurried[0].appears or 0) - traffic.time if self._hurried else math.inf
        for train in traffic.trains.values():
            if train.id in self._slow and train not in planned and (station := self._places.next_place(train)):
                least_s = min(least_s, self._time_left_s(train, station))
        return least_s

    def _time_left_s(self, train: Train, station: str) -> float:
        """Until it may ask for its exit, or for its track if that can be chosen; after that, until it leaves."""
        traffic, entry = self._traffic, train.entry(station)
        speed_ms, distance_m = (train.top_speed_kmh or 160) / 3.6, traffic.distance_m(train, station) or 0.0
        if train.has_its_exit(station):
            later = train.timetable[(train.place(station) or 0) + 1 : -1]
            return distance_m / speed_ms if any(each.station in self._places.stations for each in later) else math.inf
        if train.station == station:
            return train.ready_time() - REQUEST_LEAD_S - traffic.time
        is_track_open = self._control.chooses_tracks and train.route_at(station) is None
        if entry is not None and entry.stops and not is_track_open:
            ready_s = max(distance_m / speed_ms + (entry.dwell_s or 0), (entry.earliest_departure or 0) - traffic.time)
            return ready_s - REQUEST_LEAD_S
        return (distance_m - needed_to_stop_m(train, speed_ms)) / speed_ms
