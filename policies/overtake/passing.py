"""Where one train can pass another, and whether it can do so now."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations
from operator import itemgetter

from otbridge import Control, Traffic, Train

DEFAULT_TOP_SPEED_KMH = 160.0  # for a train whose top speed the model lacks
_LEAST_MARGIN_S = 10.0  # for the age of a position, and the time until the next tick


def earliest_request_s(traffic: Traffic) -> float:
    """How long before its departure a train may have asked for its exit route."""
    return traffic.request_lead_s + max(traffic.request_margin_s, _LEAST_MARGIN_S)


def needed_to_stop_m(traffic: Traffic, train: Train, speed_ms: float) -> float:
    """The least distance from a station at which the train has surely not asked for its route there."""
    return traffic.request_distance_m(train, speed_ms, max(traffic.request_margin_s, _LEAST_MARGIN_S))


class PassingPlaces:
    """The stations with a choice of tracks, or `only` some of them, and the trains that approach them.

    Each review asks the same questions about all trains, so the answers are cached. A cache's key has all that the
    answer depends on. Trains with the same route graph have the same waypoints, and so they share the cached answers.
    """

    def __init__(self, traffic: Traffic, control: Control, only: Sequence[str]) -> None:
        self._traffic, self._control = traffic, control
        self.stations = {station for station in traffic.model.passing_places if not only or station in only}
        self._approaching: dict[str, list[Train]] = {}
        self._grouped_at_progress: list[tuple[Train, int]] = []
        """Each train's progress when `_approaching` was made."""
        self._next_place_cache: dict[tuple[object, int], str | None] = {}
        self._follows_cache: dict[tuple[object, object], bool] = {}
        self._next_chance_cache: dict[tuple[Train, Train, str, int, int], str | None] = {}
        self._track_options_cache: dict[tuple[object, str | None], dict[str, bool]] = {}

    def next_place(self, train: Train) -> str | None:
        """The next station with a choice of tracks that the train runs through."""
        key = (train.route_graph, train.progress)
        if key not in self._next_place_cache:
            self._next_place_cache[key] = self._find_next_place(train)
        return self._next_place_cache[key]

    def _find_next_place(self, train: Train) -> str | None:
        for index in range(max(train.progress, 1), len(train.timetable) - 1):
            station = train.timetable[index].station
            if station in self.stations and train.route_graph and train.route_graph.calls[index].points:
                # The policy names calls by their stations, so the station's name must mean this call.
                return station if train.place(station) == index else None
        return None

    def queues(self, may_pass: Callable[[Train, Train], bool]) -> Iterator[tuple[str, list[tuple[float, Train]]]]:
        """For each station where one train may pass another: the approaching trains with distances, nearest first."""
        traffic = self._traffic
        progress = [(train, train.progress) for train in traffic.trains.values()]
        if progress != self._grouped_at_progress:
            self._grouped_at_progress = progress
            self._approaching = self._group_by_next_place(may_pass)
        for station, trains in self._approaching.items():
            queue = []
            for train in trains:
                distance_m = traffic.distance_m(train, station)
                if distance_m is not None:
                    queue.append((distance_m, train))
            yield station, sorted(queue, key=itemgetter(0))

    def _group_by_next_place(self, may_pass: Callable[[Train, Train], bool]) -> dict[str, list[Train]]:
        approaching = defaultdict(list)
        for train in self._traffic.trains.values():
            if station := self.next_place(train):
                approaching[station].append(train)
        return {
            station: trains
            for station, trains in approaching.items()
            if any(may_pass(*pair) and self.follows(*pair, station) for pair in permutations(trains, 2))
        }

    def follows(self, ahead: Train, behind: Train, station: str) -> bool:
        """Whether both trains come into the station from the same track, and leave it on the same track."""
        if ahead.route_graph is None or behind.route_graph is None:
            return False
        key = (ahead.waypoint(station), behind.waypoint(station))
        if key not in self._follows_cache:
            shared_before = self._line_before(ahead, station) & self._line_before(behind, station)
            shared_after = self._line_after(ahead, station) & self._line_after(behind, station)
            self._follows_cache[key] = bool(shared_before and shared_after)
        return self._follows_cache[key]

    def _line_before(self, train: Train, station: str) -> set[str]:
        """The open line by which the train may arrive: the last sections of the routes before the station."""
        waypoint = train.waypoint(station)
        if waypoint is None:
            return set()
        return {self._last_section(route_use.route) for route_use in waypoint.arriving()}

    def _line_after(self, train: Train, station: str) -> set[str]:
        """The open line by which the train may leave: the last sections of its exit routes, and the routes beyond."""
        exits = train.exits(station)
        routes_beyond = {after.route for route_use in exits for after in route_use.next}
        return {self._last_section(route_use.route) for route_use in exits} | routes_beyond

    def _last_section(self, route: str) -> str:
        section, _length_m = self._traffic.model.routes[route].parts(route)[-1]
        return section

    def next_chance(self, slow: Train, fast: Train, station: str) -> str | None:
        """The next station after this one where one train could pass the other, or else the last that they share."""
        key = (slow, fast, station, slow.progress, fast.progress)
        if key not in self._next_chance_cache:
            self._next_chance_cache[key] = self._find_next_chance(slow, fast, station)
        return self._next_chance_cache[key]

    def _find_next_chance(self, slow: Train, fast: Train, station: str) -> str | None:
        shared = None
        for index in range((slow.place(station) or 0) + 1, len(slow.timetable)):
            entry = slow.timetable[index]
            if slow.place(entry.station) != index:  # the station's name means an earlier call that is still ahead
                break
            is_beyond = (fast.place(entry.station) or 0) > (fast.place(station) or 0)
            fast_entry = fast.entry(entry.station) if is_beyond else None
            if fast_entry is not None and fast_entry.time_in is not None and entry.time_in is not None:
                shared = entry.station
                if shared in self.stations and len(self._tracks(slow, shared) | self._tracks(fast, shared)) > 1:
                    break
        return shared

    def _tracks(self, train: Train, station: str) -> set[str]:
        return set(self._track_options(train, station))

    def _track_options(self, train: Train, station: str) -> dict[str, bool]:
        """The tracks that the train may still take, preferred first, and whether it fits on each.

        A track that has no name goes by the ID of its route.
        """
        reserved = train.route_at(station)
        key = (train.waypoint(station), reserved)  # trains that share a route graph have the same length
        if key not in self._track_options_cache:
            self._track_options_cache[key] = {
                point.track or route: point.fits(train.length_m)
                for route, point in train.tracks_at(station).items()
                if reserved in (None, route)
            }
        return self._track_options_cache[key]

    def siding_for(self, slow: Train, fast: Train, station: str) -> str | None:
        """The track to send the slow train to. None if no track suits it, or if its track cannot be chosen."""
        if not self._control.chooses_tracks or slow.route_at(station) is not None or slow.route_graph is None:
            return None
        named = {point.track for point in slow.tracks_at(station).values()}
        taken = set()
        for train in self._others_held(slow, station):
            if train.route_at(station):
                taken |= self._tracks(train, station)
        options = self._track_options(slow, station)
        sidings = [track for track, fits in options.items() if fits and track in named and track not in taken]
        if not sidings:
            return None
        preferred_by_fast = next(iter(self._track_options(fast, station)))
        return next((track for track in sidings if track != preferred_by_fast), sidings[0])

    def _others_held(self, slow: Train, station: str) -> list[Train]:
        """The other trains that some policy holds at the station, with no time set for their release."""
        held = []
        for train in self._traffic.trains.values():
            if train is slow:
                continue
            for hold in self._control.holds(train):
                if hold.until is None and hold.station == station and hold.call == train.call(station):
                    held.append(train)
                    break
        return held

    def obstacle(self, slow: Train, fast: Train, station: str, patience_s: float) -> str | None:
        """Why the slow train should not wait here for the fast one, if there is a reason."""
        if reason := self._why_cannot_wait(slow, station):
            return reason
        if reason := self._why_no_track(slow, fast, station):
            return reason
        return self._why_not_coming_soon(fast, station, patience_s)

    def _why_cannot_wait(self, slow: Train, station: str) -> str | None:
        traffic = self._traffic
        if slow.has_its_exit(station):
            return f"the exit route of {slow.id} is reserved already"
        if not self._control.keeps_exits_free:
            return f"a hold cannot keep the exit of {slow.id} free"
        if any(hold.call == slow.call(station) for hold in self._control.holds(slow)):
            return None  # it is held here already
        if slow.station == station:
            if not traffic.sees_reservations and traffic.time > slow.ready_time() - earliest_request_s(traffic):
                return f"{slow.id} may have reserved its exit route already"
            return None
        entry = slow.entry(station)
        if entry is None or not entry.stops:
            if not traffic.can_restart(slow, station):
                return f"{slow.id} could not start again on the gradient at {station}"
            speed_kmh = slow.speed_kmh
            if speed_kmh is None:
                speed_kmh = slow.top_speed_kmh or DEFAULT_TOP_SPEED_KMH
            if (traffic.distance_m(slow, station) or 0) < needed_to_stop_m(traffic, slow, speed_kmh / 3.6):
                return f"{slow.id} is too near to stop at {station}"
        return None

    def _why_no_track(self, slow: Train, fast: Train, station: str) -> str | None:
        options = self._track_options(slow, station)
        track = self.siding_for(slow, fast, station) or next(iter(options))
        if not options[track]:
            return f"{slow.id} is too long for track {track} at {station}"
        # Assume the worst: each waiting train that has no track yet takes one that the fast train could use.
        free, undecided = self._tracks(fast, station), 0
        for train in (slow, *self._others_held(slow, station)):
            tracks = self._tracks(train, station)
            if len(tracks) == 1:
                free -= tracks
            elif train is not fast and not tracks.isdisjoint(free):
                undecided += 1
        return None if len(free) > undecided else f"no track at {station} is left for {fast.id}"

    def _why_not_coming_soon(self, fast: Train, station: str, patience_s: float) -> str | None:
        traffic = self._traffic
        for hold in self._control.holds(fast):
            is_long = hold.until is None or hold.until > traffic.time + patience_s
            if is_long and (fast.place(hold.call) or 0) <= (fast.place(station) or 0):
                return f"{fast.id} is held at {hold.station}"
        return f"{fast.id} is held up" if traffic.overdue_to_move_s(fast) > patience_s else None
