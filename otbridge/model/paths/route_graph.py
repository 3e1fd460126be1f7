"""A course's choice of routes: a graph of legs without circles, with the preferred leg first at every fork.

A *leg* is one use of a route, and a *passage* is one meeting with a station, in the timetable or not. A course that
reverses or runs in a ring has several legs of one route, and several passages of one station.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

from otbridge.model.paths.network import Network, Turn
from otbridge.model.track import TimingPoint

Node = tuple[str, int]
"""A route, and a number that tells its uses apart."""


class RouteGraph(NamedTuple):
    """What ways are made from."""

    starts: Sequence[Node] = ()
    onward: Mapping[Node, Sequence[Node]] = {}
    failure: str | None = None
    """Why there is no way, if there is none."""


@dataclass(eq=False, slots=True)
class Leg:
    route: str
    number: int
    """Of two legs that a train takes, the later has the higher number."""
    next: tuple["Leg", ...] = ()
    before: list["Leg"] = field(default_factory=list)
    passages: list["Passage"] = field(default_factory=list)
    calls_behind: int = 0
    """How many of the timetable's entries lie at or before its end."""
    turn: Turn | None = None
    """Set if the train changes ends between this leg and the next."""
    length_m: float = 0.0
    nominal_m: float = 0.0
    """Where it starts, counted from the start of the course along its preferred legs."""

    def __repr__(self) -> str:
        return f"<Leg {self.number}: {self.route}>"

    def onward(self) -> list["Leg"]:
        """This leg and the preferred ones after it."""
        path = [self]
        while path[-1].next:
            path.append(path[-1].next[0])
        return path


@dataclass(eq=False, slots=True)
class Passage:
    station: str
    entry: int | None
    """Its place in the timetable."""
    rank: float
    """A later passage has a higher rank."""
    points: dict[Leg, TimingPoint] = field(default_factory=dict)
    """The legs in which the course can be timed here, the preferred one first."""

    @property
    def turns(self) -> bool:
        return any(leg.turn and leg.passages[-1] is self for leg in self.points)

    def arriving(self) -> list[Leg]:
        """The legs from which a train enters the station's own."""
        return list(dict.fromkeys(earlier for leg in self.points for earlier in leg.before))


class Ways:
    def __init__(
        self, network: Network, graph: RouteGraph, stations: Sequence[str], train_length_m: float | None
    ) -> None:
        self.network, self.failure, self._stations = network, graph.failure, stations
        nodes = reversed(list(TopologicalSorter(graph.onward).static_order()))
        legs = {node: Leg(node[0], number) for number, node in enumerate(nodes)}
        self.legs = tuple(legs.values())
        self.legs_of: dict[str, list[Leg]] = defaultdict(list)
        for node, leg in legs.items():
            leg.next = tuple(legs[after] for after in graph.onward[node])
            for after in leg.next:
                after.before.append(leg)
            leg.turn = network.turn(leg.route, leg.next[0].route, train_length_m) if leg.next else None
            leg.length_m = network.routes[leg.route].length + (leg.turn.to_signal_m if leg.turn else 0.0)
            self.legs_of[leg.route].append(leg)
        self.legs_of = dict(self.legs_of)
        self.first_legs = tuple(legs[node] for node in graph.starts)
        self.main_legs = tuple(self.first_legs[0].onward()) if self.first_legs else ()
        self._measure()
        self.passages = self._passages_on_main_way()
        self._add_other_legs_to_passages()
        self.calls = [passage for passage in self.passages if passage.entry is not None]
        """The passage of each entry of the timetable."""
        self._distances: dict[Passage, dict[Leg, float]] = {}
        self._beside: dict[Leg, tuple[Leg, ...]] = {}
        self._leaving: dict[Passage, tuple[Leg, ...]] = {}
        self._made_from = (network, graph, stations, train_length_m)

    def __reduce__(self) -> tuple[type["Ways"], tuple[object, ...]]:
        """A copy is made anew, since a long chain of legs is too deep for pickle."""
        return Ways, self._made_from

    def _measure(self) -> None:
        measured = set(self.first_legs)
        for leg in (*self.main_legs, *self.legs):
            for after in leg.next:
                if after not in measured:
                    measured.add(after)
                    after.nominal_m = leg.nominal_m + leg.length_m

    def _points_reached(self, leg: Leg) -> tuple[TimingPoint, ...]:
        """Without the station at which the train stands as it takes the leg, and any behind that."""
        points = self.network.routes[leg.route].stations
        if not leg.before:
            return self.network.routes[leg.route].points_beyond(self._stations)
        if leg.before[0].turn:
            turned_at = self.network.routes[leg.before[0].route].stations[-1].station
            return tuple(point for point in points if point.station != turned_at)
        return points

    def _passages_on_main_way(self) -> list[Passage]:
        stations, passages = self._stations, list[Passage]()
        sights = [(leg, point) for leg in self.main_legs for point in self._points_reached(leg)]
        still_to_come = Counter(point.station for _, point in sights)
        entry = 0
        for leg, point in sights:
            while entry < len(stations) and (entry == 0 or not still_to_come[stations[entry]]):
                passages.append(Passage(stations[entry], entry, len(passages)))
                entry += 1
            is_listed = entry < len(stations) and stations[entry] == point.station
            passages.append(Passage(point.station, entry if is_listed else None, len(passages), {leg: point}))
            leg.passages.append(passages[-1])
            entry += is_listed
            still_to_come[point.station] -= 1
        done = len(passages) - entry
        return passages + [Passage(stations[place], place, done + place) for place in range(entry, len(stations))]

    def _add_other_legs_to_passages(self) -> None:
        """A leg off the main way meets the passages that lie between its fork and its return to the main way."""
        on_main_way, main = set(self.main_legs), list(self.passages)
        limits: dict[Leg, int] = {}
        for leg in reversed(self.legs):
            onward = leg.next[:1] if leg in on_main_way else leg.next
            beyond = min((limits[after] for after in onward), default=len(main))
            limits[leg] = int(leg.passages[0].rank) if leg.passages else beyond
        reached: dict[Leg, int] = {}
        listed_before = [0]
        for passage in main:
            listed_before.append(listed_before[-1] + (passage.entry is not None))
        off_main_way: dict[tuple[str, int], Passage] = {}
        found: dict[Leg, list[TimingPoint]] = defaultdict(list)
        for leg in self.legs:
            done = min((reached[earlier] for earlier in leg.before), default=min(len(self._stations), 1))
            for point in () if leg in on_main_way else self._points_reached(leg):
                known = next((each for each in main[done : limits[leg]] if each.station == point.station), None)
                new = Passage(point.station, None, limits[leg] - 1 / (2 + len(off_main_way)))
                leg.passages.append(known or off_main_way.setdefault((point.station, limits[leg]), new))
                found[leg].append(point)
                done = int(known.rank) + 1 if known else done
            reached[leg] = int(leg.passages[-1].rank) + 1 if leg in on_main_way and leg.passages else done
            leg.calls_behind = listed_before[reached[leg]]
        for leg in self._by_preference():
            for passage, point in zip(leg.passages, found.get(leg, ()), strict=False):
                passage.points[leg] = point
        for leg in self.first_legs if self._stations else ():
            route = self.network.routes[leg.route]
            if skipped := route.stations[: len(route.stations) - len(self._points_reached(leg))]:
                main[0].points[leg] = skipped[-1]
                leg.passages.insert(0, main[0])
        self.passages = sorted([*main, *off_main_way.values()], key=lambda each: each.rank)

    def _by_preference(self) -> list[Leg]:
        seen: dict[Leg, None] = {}
        pending = list(self.first_legs)
        for first in pending:
            leg: Leg | None = first
            while leg is not None and leg not in seen:
                seen[leg] = None
                pending += leg.next[1:]
                leg = next(iter(leg.next), None)
        return list(seen)

    @cached_property
    def starts(self) -> tuple[str, ...]:
        return tuple(leg.route for leg in self.first_legs)

    @cached_property
    def main(self) -> tuple[str, ...]:
        """The preferred routes in running order, each as often as it is used."""
        return tuple(leg.route for leg in self.main_legs)

    @cached_property
    def order(self) -> tuple[str, ...]:
        """Every route, once."""
        return tuple(self.legs_of)

    @cached_property
    def next(self) -> dict[str, tuple[str, ...]]:
        """The routes that may follow each route, at any of its uses."""
        return {
            route: tuple(dict.fromkeys(after.route for leg in legs for after in leg.next))
            for route, legs in self.legs_of.items()
        }

    @cached_property
    def passages_at(self) -> dict[str, list[Passage]]:
        found: dict[str, list[Passage]] = {}
        for passage in self.passages:
            found.setdefault(passage.station, []).append(passage)
        return found

    def onward_from(self, route: str) -> list[str]:
        """The route at its first use, and the preferred ones after it."""
        return [leg.route for leg in self.legs_of[route][0].onward()]

    def leg(self, route: str, not_before: int = 0, calls_left: int = 0) -> Leg | None:
        """The first use of the route from the leg with this number on, once so many calls are left; else its last."""
        legs = self.legs_of.get(route)
        if legs is None or len(legs) == 1:
            return legs[0] if legs else None
        later = legs[bisect_left(legs, not_before, key=lambda leg: leg.number) :]
        return next((leg for leg in later if leg.calls_behind >= calls_left), legs[-1])

    def distances_to(self, passage: Passage) -> dict[Leg, float]:
        """Metres to the passage from the start of each leg that leads there."""
        if passage not in self._distances:
            found = {leg: point.offset_m for leg, point in passage.points.items()}
            for leg in reversed(self.legs[: max((each.number for each in found), default=0)]):
                ahead = next((found[after] for after in leg.next if after in found), None)
                if leg not in found and ahead is not None:
                    found[leg] = leg.length_m + ahead
            self._distances[passage] = found
        return self._distances[passage]

    def positions_from(self, passage: Passage) -> dict[Leg, float]:
        """Metres from the passage to the start of each leg that leads there (below zero) or on from there."""
        found = {leg: -distance for leg, distance in self.distances_to(passage).items()}
        if not found:
            found = dict.fromkeys(self.leaving(passage), 0.0)
        for leg in (*self.main_legs, *self.legs):
            for after in leg.next if leg in found else ():
                if after not in found and (leg in passage.points or found[leg] >= 0):
                    found[after] = found[leg] + leg.length_m
        return found

    def leaving(self, passage: Passage) -> list[Leg]:
        """The legs that a train must reserve to leave the passage."""
        if passage not in self._leaving:
            onward = (after for leg in passage.points for after in leg.next)
            is_origin = passage.entry == 0 and not passage.points
            self._leaving[passage] = self.first_legs if is_origin else tuple(dict.fromkeys(onward))
        return list(self._leaving[passage])

    def beside(self, leg: Leg) -> tuple[Leg, ...]:
        """The leg, and those that a train takes in its place: at the same fork, or from the station's other tracks."""
        if leg not in self._beside:
            earlier = [
                each for before in leg.before for each in (before.passages[-1].points if before.passages else ())
            ]
            others = [after for each in (*leg.before, *earlier) for after in each.next] or self.first_legs
            self._beside[leg] = tuple(dict.fromkeys([leg, *others]))
        return self._beside[leg]

    def stage_m(self, leg: Leg) -> float:
        """A train has come this far once it has reserved the leg, or one beside it."""
        return min(each.nominal_m for each in self.beside(leg))

    def platform(self, leg: Leg) -> str | None:
        """The section on which a train stands before it starts on this leg."""
        return self.network.platform(leg.route, self._stations[0]) if self._stations and not leg.before else None

    def final_track(self, leg: Leg) -> str | None:
        """The section on which a train stands when its course ends in this leg."""
        point = self.calls[-1].points.get(leg) if self.calls else None
        return self.network.section_at(leg.route, point) if point and point.track else None
