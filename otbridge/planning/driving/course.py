"""A course's legs from stop to stop, and how its slack is best shared among them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.planning.driving.driving import Driving
from otbridge.planning.driving.profile import SpeedProfile
from otbridge.planning.driving.searching import bracket_price
from otbridge.planning.driving.trip import Trip, next_stop_place
from otbridge.support.errors import InputError

_FIRST_PRICE = 1e6  # joules for a second; the search for a price begins here


class Leg(NamedTuple):
    """A leg: the trip from one stop to the next, on the course's preferred routes."""

    origin: str
    trip: Trip
    driving: Driving
    start_kmh: float
    fastest: SpeedProfile
    planned_s: float | None

    @property
    def name(self) -> str:
        return f"{self.origin} to {self.trip.station}"

    def within(self, time_s: float) -> SpeedProfile:
        """The run of least energy in this time, or the fastest run if the time is too short."""
        return self.driving.least_energy(max(time_s, self.fastest.time_s), 0.0, self.start_kmh)


def _start_of(model: Model, course: Course, place: int) -> tuple[RouteUse, float]:
    """Where the head is as the train leaves this call."""
    route_graph = model.route_graph(course)
    waypoint = route_graph.calls[place]
    main_path = route_graph.main_route_uses
    route_use = next((use for use in main_path if use in waypoint.points), main_path[0])
    if waypoint.turns and route_use.turn and route_use.turn.into_route_m:
        return route_use.next[0], route_use.turn.into_route_m
    return route_use, waypoint.points[route_use].offset_m if route_use in waypoint.points else 0.0


def legs_of(model: Model, course: Course, floor_kmh: float) -> Iterator[Leg]:
    timetable, stock, place = model.timetable(course), model.stock_of(course), 0
    if stock is None or stock.lacks():
        lacks = ", ".join(stock.lacks()) if stock else "rolling_stock"
        raise InputError(f"Course '{course.id}' needs rolling stock with mass and effort. It lacks {lacks}.")
    if len(timetable) < 2 or not model.route_graph(course).main_route_uses:
        raise InputError(f"Course '{course.id}' needs a timetable, and routes with lengths. See `otbridge check`.")
    while (end := next_stop_place(model, course, place + 1)) is not None:
        route_use, offset_m = _start_of(model, course, place)
        trip, origin = Trip(model, course, route_use.onward(), offset_m, end), timetable[place]
        try:
            driving = trip.driving(floor_kmh)
            start_kmh = 0.0 if place else min(course.entry_speed_kmh, 3.6 * float(driving.steps["ceiling_ms"][0]))
            fastest = driving.flat_out(0.0, start_kmh)
        except InputError as error:
            raise InputError(f"Course '{course.id}', {origin.station} to {trip.station}: {error}") from None
        planned_s = None if trip.arrival is None or origin.time_out is None else trip.arrival - origin.time_out
        yield Leg(origin.station, trip, driving, start_kmh, fastest, planned_s)
        place = end


def share_running_time(runs: Sequence[Leg], time_s: float) -> list[SpeedProfile]:
    """The runs of least energy that take this long together. At the optimum, all legs have the same price of time."""
    fastest = [run.fastest for run in runs]

    def total_s(profiles: list[SpeedProfile]) -> float:
        return math.fsum(profile.time_s for profile in profiles)

    if time_s < total_s(fastest) - 1e-6:
        raise InputError(
            f"A running time of {time_s:.0f} s cannot be met: the train needs {total_s(fastest):.0f} s, without its "
            f"dwells. That is {total_s(fastest) - time_s:.1f} s more."
        )
    quick, slow = bracket_price(
        lambda price: [run.driving.at_price(price, 0.0, run.start_kmh) for run in runs], total_s, time_s, _FIRST_PRICE
    )
    quick = quick or fastest
    if slow is None or slow is quick:
        return quick
    share = (time_s - total_s(quick)) / (total_s(slow) - total_s(quick))
    times_s = (one.time_s + share * (other.time_s - one.time_s) for one, other in zip(quick, slow, strict=True))
    return [run.within(leg_s) for run, leg_s in zip(runs, times_s, strict=True)]
