"""How long the decision whether a train is overtaken can be put off. The simulation need not pause until then."""

import math
from collections.abc import Collection

from otbridge import Control, Course, Model, Traffic, Train

from .passing import DEFAULT_TOP_SPEED_KMH, PassingPlaces, earliest_request_s, needed_to_stop_m

_SOON_AFTER_START_S = 180.0


class Deadlines:
    """Tells how soon a slow train will ask for a route, after which it can no longer be made to wait.

    Here a train is slow if others have a higher top speed, or at least two stops fewer. Other trains have no deadline:
    the longest interval between reviews must do for them.
    """

    def __init__(self, traffic: Traffic, control: Control, places: PassingPlaces) -> None:
        self._traffic, self._control, self._places = traffic, control, places
        self._slow_ids = _slow_course_ids(traffic.model)
        self._urgent_courses = [
            course for course in traffic.to_come() if course.id in self._slow_ids and self._starts_near_a_place(course)
        ]
        """The courses that need a review as soon as they appear, in the order of their starts."""

    def _starts_near_a_place(self, course: Course) -> bool:
        entry = next((entry for entry in course.timetable[1:-1] if entry.station in self._places.stations), None)
        return entry is not None and (entry.time_out or 0) < (course.start or 0) + _SOON_AFTER_START_S

    def least_time_left_s(self, planned: Collection[Train]) -> float:
        """The time until the earliest deadline of any slow train, except the `planned` trains."""
        traffic, urgent = self._traffic, self._urgent_courses
        while urgent and not traffic.is_to_come(urgent[0]):
            del urgent[0]
        least_s = (urgent[0].appears or 0) - traffic.time if urgent else math.inf
        for train in traffic.trains.values():
            if train.id in self._slow_ids and train not in planned and (station := self._places.next_place(train)):
                least_s = min(least_s, self._time_left_s(train, station))
        return least_s

    def _time_left_s(self, train: Train, station: str) -> float:
        """The time until the train may ask for its exit route, or for its track if the policy can choose the track."""
        traffic = self._traffic
        speed_ms = (train.top_speed_kmh or DEFAULT_TOP_SPEED_KMH) / 3.6
        distance_m = traffic.distance_m(train, station) or 0.0
        if train.has_its_exit(station):  # too late for this place; the next one matters once the train has left here
            later_entries = train.timetable[(train.place(station) or 0) + 1 : -1]
            has_later_place = any(entry.station in self._places.stations for entry in later_entries)
            return distance_m / speed_ms if has_later_place else math.inf
        if train.station == station:
            return train.ready_time() - earliest_request_s(traffic) - traffic.time
        entry = train.entry(station)
        can_choose_track = self._control.chooses_tracks and train.route_at(station) is None
        if entry is not None and entry.stops and not can_choose_track:
            ready_s = max(distance_m / speed_ms + (entry.dwell_s or 0), (entry.earliest_departure or 0) - traffic.time)
            return ready_s - earliest_request_s(traffic)
        return (distance_m - needed_to_stop_m(traffic, train, speed_ms)) / speed_ms


def _slow_course_ids(model: Model) -> set[str]:
    speeds_kmh = {course.id: model.top_speed_kmh(course) or 0 for course in model.courses}
    stops = {course.id: len([entry for entry in course.timetable if entry.stops]) for course in model.courses}
    fastest_kmh, fewest_stops = max(speeds_kmh.values(), default=0), min(stops.values(), default=0)
    return {name for name in stops if speeds_kmh[name] < fastest_kmh or stops[name] > fewest_stops + 1}
