"""Where one train can pass another, and whether it can do so now."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations
from operator import itemgetter

from otbridge import Control, Traffic, Train

REQUEST_LEAD_S = 30.0  # OpenTrack may ask for a route this long before the train needs it
_SIGHT_M = 400.0


def needed_to_stop_m(train: Train, speed_ms: float) -> float:
    """Any nearer to a station, it may have asked for its route there."""
    return train.braking_distance_m(speed_ms) + speed_ms * REQUEST_LEAD_S + _SIGHT_M


class PassingPlaces:
    def __init__(self, traffic: Traffic, control: Control, only: Sequence[str]) -> None:
        self._traffic, self._control = traffic, control
        self.stations = {station for station in traffic.model.passing_places if not only or station in only}
        self._same_way: dict[tuple[object, object], bool] = {}
        self._next_places: dict[tuple[object, int], str | None] = {}
        self._progress: list[tuple[Train, int]] = []
        self._heading: dict[str, list[Train]] = {}
        self._known_options: dict[tuple[object, str | None], dict[str, bool]] = {}
        self._next_chances: dict[tuple[Train, Train, str, int, int], str | None] = {}

    def next_place(self, train: Train) -> str | None:
        """The next station with a choice of tracks that the train runs through."""
        key = (train.route_graph, train.progress)
        if key not in self._next_places:
            self._next_places[key] = self._next_place(train)
        return self._next_places[key]

    def _next_place(self, train: Train) -> str | None:
        for place in range(train.progress or 1, len(train.timetable) - 1):
            station = train.timetable[place].station
            if station in self.stations and train.route_graph and train.route_graph.calls[place].points:
                return station if train.place(station) == place else None
        return None

    def queues(self, may_pass: Callable[[Train, Train], bool]) -> Iterator[tuple[str, list[tuple[float, Train]]]]:
        """For each station where one may pass another: the trains whose next place it is, nearest first."""
        progress = [(train, train.progress) for train in self._traffic.trains.values()]
        if progress != self._progress:
            self._progress = progress
            self._sort_by_place(may_pass)
        for station, trains in self._heading.items():
            known = [(m, train) for train in trains if (m := self._traffic.distance_m(train, station)) is not None]
            yield station, sorted(known, key=itemgetter(0))

    def _sort_by_place(self, may_pass: Callable[[Train, Train], bool]) -> None:
        heading = defaultdict(list)
        for train in self._traffic.trains.values():
            if station := self.next_place(train):
                heading[station].append(train)
        self._heading = {
            station: trains
            for station, trains in heading.items()
            if any(may_pass(*pair) and self.follows(*pair, station) for pair in permutations(trains, 2))
        }

    def follows(self, ahead: Train, behind: Train, station: str) -> bool:
        """Whether both come into the station from the same track, and leave it on the same track."""
        if ahead.route_graph is None or behind.route_graph is None:
            return False
        key = (ahead.waypoint(station), behind.waypoint(station))
        if key not in self._same_way:
            self._same_way[key] = all(
                self._track_beside(ahead, station, side) & self._track_beside(behind, station, side) for side in (0, 1)
            )
        return self._same_way[key]

    def _track_beside(self, train: Train, station: str, side: int) -> set[str]:
        """The open line before the station (side 0) or after it (side 1), by sections and by the routes beyond."""
        waypoint, routes = train.waypoint(station), self._traffic.model.routes
        near = train.exits(station) if side else waypoint.arriving() if waypoint else []
        beyond = {after.route for route_use in near for after in route_use.next} if side else set()
        return {routes[route_use.route].parts(route_use.route)[-1][0] for route_use in near} | beyond

    def next_chance(self, slow: Train, fast: Train, station: str) -> str | None:
        """The next station where one could pass the other, or else the last that they share."""
        key = (slow, fast, station, slow.progress, fast.progress)
        if key not in self._next_chances:
            self._next_chances[key] = self._next_chance(slow, fast, station)
        return self._next_chances[key]

    def _next_chance(self, slow: Train, fast: Train, station: str) -> str | None:
        shared = None
        for place in range((slow.place(station) or 0) + 1, len(slow.timetable)):
            entry = slow.timetable[place]
            if slow.place(entry.station) != place:  # it comes back to where it has yet to go
                break
            is_beyond = (fast.place(entry.station) or 0) > (fast.place(station) or 0)
            other = fast.entry(entry.station) if is_beyond else None
            if other is not None and other.time_in is not None and entry.time_in is not None:
                shared = entry.station
                if shared in self.stations and len(self._tracks(slow, shared) | self._tracks(fast, shared)) > 1:
                    break
        return shared

    def _tracks(self, train: Train, station: str) -> set[str]:
        return set(self._options(train, station))

    def _options(self, train: Train, station: str) -> dict[str, bool]:
        """The tracks that it may still take, preferred first, and whether it fits on each."""
        taken = train.route_at(station)
        key = (train.waypoint(station), taken)  # trains that share their ways have one length
        if key not in self._known_options:
            points = ((route, point) for route, point in train.tracks_at(station).items() if taken in (None, route))
            self._known_options[key] = {point.track or route: point.fits(train.length_m) for route, point in points}
        return self._known_options[key]

    def siding_for(self, slow: Train, fast: Train, station: str) -> str | None:
        """The track to send the slow train to, where that is possible and still open."""
        if not self._control.chooses_tracks or slow.route_at(station) is not None or slow.route_graph is None:
            return None
        named = {point.track for point in slow.tracks_at(station).values()}
        taken = {
            track
            for train in self._others_held(slow, station)
            for track in self._tracks(train, station)
            if train.route_at(station)
        }
        fitting = [
            track
            for track, fits in self._options(slow, station).items()
            if fits and track in named and track not in taken
        ]
        return min(fitting, key=lambda track: track == next(iter(self._options(fast, station))), default=None)

    def _others_held(self, slow: Train, station: str) -> list[Train]:
        return [
            train
            for train in self._traffic.trains.values()
            if train is not slow
            and (holds := self._control.holds(train))
            and any(
                hold.until is None and hold.station == station and hold.call == train.call(station) for hold in holds
            )
        ]

    def obstacle(self, slow: Train, fast: Train, station: str, patience_s: float) -> str | None:
        """Why the slow train should not wait here for the fast one, if there is a reason."""
        return (
            self._cannot_wait(slow, station)
            or self._no_way_past(slow, fast, station)
            or self._held_up(fast, station, patience_s)
        )

    def _cannot_wait(self, slow: Train, station: str) -> str | None:
        traffic = self._traffic
        if slow.has_its_exit(station):
            return f"the exit route of {slow.id} is reserved already"
        if not self._control.keeps_exits_free:
            return f"a hold cannot keep the exit of {slow.id} free"
        if any(hold.call == slow.call(station) for hold in self._control.holds(slow)):
            return None
        if slow.station == station:
            unseen = not traffic.sees_reservations and traffic.time > slow.ready_time() - REQUEST_LEAD_S
            return f"{slow.id} may have reserved its exit route already" if unseen else None
        entry = slow.entry(station)
        if entry is None or not entry.stops:
            speed = (slow.top_speed_kmh or 160 if slow.speed_kmh is None else slow.speed_kmh) / 3.6
            if (traffic.distance_m(slow, station) or 0) < needed_to_stop_m(slow, speed):
                return f"{slow.id} is too near to stop at {station}"
        return None

    def _no_way_past(self, slow: Train, fast: Train, station: str) -> str | None:
        options = self._options(slow, station)
        track = self.siding_for(slow, fast, station) or next(iter(options))
        if not options[track]:
            return f"{slow.id} is too long for track {track} at {station}"
        # Trains that have no track yet are taken to get the ones that hurt most.
        free, undecided = self._tracks(fast, station), 0
        for train in (slow, *self._others_held(slow, station)):
            tracks = self._tracks(train, station)
            if len(tracks) == 1:
                free -= tracks
            elif train is not fast and not tracks.isdisjoint(free):
                undecided += 1
        return None if len(free) > undecided else f"no track at {station} is left for {fast.id}"

    def _held_up(self, fast: Train, station: str, patience_s: float) -> str | None:
        traffic = self._traffic
        for hold in self._control.holds(fast):
            lasts = hold.until is None or hold.until > traffic.time + patience_s
            if lasts and (fast.place(hold.call) or 0) <= (fast.place(station) or 0):
                return f"{fast.id} is held at {hold.station}"
        return f"{fast.id} is held up" if traffic.overdue_to_move_s(fast) > patience_s else None
