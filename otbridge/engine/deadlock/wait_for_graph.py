"""The one graph of waits: finds and breaks circles among all policies' intents, the interlocking and rotations.

Every train is first taken to stay at the end of what it has reserved. Whoever has a way on is then let go, which may
free others, until nothing changes. So a train that is left can never move, however the others run.

Rules:
- An order counts at once. A hold or a bar that only names a train counts once both have stood for a while, since its
  policy may end it on the other's mere arrival.
- A hold with an end time never counts, nor does one that names nobody.
- A bar that names nobody counts only as a choice of track, and only for a train that has stood for a while.
- A train that lingers (see `lingering.py`) is a guess. So such circles are broken one at a time, and no vital order is.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from otbridge.engine.commands.precedence import NEAR_M, furthest_route_use, route_uses_kept_from
from otbridge.engine.deadlock.stalled_trains import StalledTrains
from otbridge.engine.intents import Hold, Intent, Intents, RouteBar, TrackChoice, Wait
from otbridge.engine.state.route_queries import is_open
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse

PATIENCE_S = 30.0


class Edge(NamedTuple):
    awaited: str
    intent: Intent | None = None
    """None for the interlocking, and for a vehicle that has yet to come."""


class WaitForGraph:
    def __init__(
        self, traffic: Traffic, trains: Iterable[Train], intents: Sequence[Intent], lingering: Mapping[str, list[str]]
    ) -> None:
        """With intents, only the trains that they wait for are followed, and whoever those wait for."""
        self._traffic, self._lingering = traffic, lingering
        self._last = {
            train.id: furthest_route_use(traffic, train)
            for train in trains
            if train.route_graph and train.route_graph.route_uses
        }
        self._barred: dict[str, dict[RouteUse, list[Intent]]] = defaultdict(lambda: defaultdict(list))
        self._held: dict[str, list[Hold]] = defaultdict(list)
        for intent in intents:
            train = traffic.trains[intent.train or ""]
            if isinstance(intent, Hold) and train.stands_at(intent.call):
                self._held[train.id].append(intent)
            for route_use in route_uses_kept_from(train, intent):
                self._barred[train.id][route_use].append(intent)
        self._staying = {*self._last, *self._held}
        self._stood_on = {section: name for name in self._staying for section in self._sections_under(name)}
        self._reach_m = {
            name: -math.inf if route_use is None else route_use.nominal_m for name, route_use in self._last.items()
        }
        self.edges: dict[str, list[Edge]] = {name: [] for name in (*self._last, *self._held)}
        """For the trains that cannot get to their ends: whom they wait for."""
        self._needed_m = self._how_far_each_is_needed(intents) if intents else dict.fromkeys(self.edges, math.inf)
        followed, self._has_news = list(self._needed_m), True
        while self._has_news:
            self._has_news = False
            for name in (each for each in followed if each in self.edges):
                self._follow(name)
                followed += {edge.awaited: None for edge in self.edges.get(name, ()) if edge.awaited not in followed}

    def _how_far_each_is_needed(self, intents: Sequence[Intent]) -> dict[str, float]:
        """A train that gets so far, and out of where it is, keeps nobody waiting."""
        needed_m: dict[str, float] = {}
        for intent in intents:
            named, clearing_point_m = (
                (intent.waits_for, intent.clearing_point_m) if isinstance(intent, Wait) else (None, None)
            )
            if name := self._runs_as(named or intent.train or ""):
                needed_m[name] = max(
                    needed_m.get(name, 0.0),
                    clearing_point_m if name == named and clearing_point_m is not None else math.inf,
                )
        return needed_m

    def _sections_under(self, name: str) -> set[str]:
        train, last = self._traffic.trains[name], self._last.get(name)
        if last is None or name in self._held or (train.stands and last is train.route_use):
            return self._traffic.sections_of(train)
        return self._traffic.model.routes[last.route].sections_stood_on(last.route, train.length_m or 1)

    def _runs_as(self, name: str) -> str | None:
        """The train itself, or for one that is to come, that which has its vehicle now."""
        model, course = self._traffic.model, self._traffic.model.course_by_id.get(name)
        while name not in self._traffic.trains and course and self._traffic.is_to_come(course):
            course = model.previous_course(course)
            name = course.id if course else name
        return name if name in self._traffic.trains else None

    def _unmet(self, intent: Intent) -> Edge | None:
        assert isinstance(intent, Wait)
        awaited = self._runs_as(intent.waits_for or "")
        if awaited is None or awaited not in self.edges:
            return None
        if intent.clearing_point_m is None:
            return Edge(awaited, intent) if awaited in self._staying else None
        is_met = (
            awaited == intent.waits_for and self._reach_m.get(awaited, -math.inf) >= intent.clearing_point_m - NEAR_M
        )
        return None if is_met else Edge(awaited, intent)

    def _in_the_way(self, name: str, route_use: RouteUse) -> Iterator[Edge]:
        for section in sorted(self._stood_on.keys() & self._traffic.model.sections_by_route[route_use.route]):
            if (other := self._stood_on[section]) != name and other in self._staying:
                yield Edge(other)
        yield from filter(
            None, (self._unmet(each) for each in self._barred[name].get(route_use, ()) if _names_a_train(each))
        )

    def _ways_on(self, name: str, options: Iterable[RouteUse]) -> tuple[list[RouteUse], list[Edge]]:
        """Those of a fork's route uses that the train can take; or else what keeps it."""
        routes, sections = self._traffic.model.routes, self._traffic.model.sections_by_route
        route_uses = [
            route_use
            for route_use in options
            if not routes[route_use.route].diversion_for or is_open(self._traffic, route_use.route)
        ]
        if (
            len(route_uses) == 1
            and route_uses[0] not in self._barred[name]
            and self._stood_on.keys().isdisjoint(sections[route_uses[0].route])
        ):
            return route_uses, []  # as on most of the way
        choices = {
            route_use: each
            for route_use in route_uses
            for each in self._barred[name].get(route_use, ())
            if not _names_a_train(each)
        }
        choices = choices if len(choices) < len(route_uses) else {}
        obstacles = {route_use: list(self._in_the_way(name, route_use)) for route_use in route_uses}
        free = [route_use for route_use in route_uses if not obstacles[route_use] and route_use not in choices]
        edges = [edge for route_use in route_uses if route_use not in choices for edge in obstacles[route_use]]
        to_blame = next((intent for route_use, intent in choices.items() if not obstacles[route_use]), None)
        return free, [] if free else [edge._replace(intent=edge.intent or to_blame) for edge in edges]

    def _follow(self, name: str) -> None:
        edges = list(filter(None, map(self._unmet, self._held.get(name, ()))))
        edges += [Edge(other) for other in self._lingering.get(name, ()) if other in self._staying]
        route_graph, last = self._traffic.trains[name].route_graph, self._last.get(name)
        forks = [] if edges or route_graph is None else [route_graph.first_route_uses if last is None else last.next]
        reached: set[RouteUse] = set()
        gets_through, needed_m = not edges and not forks, self._needed_m.get(name, -math.inf)
        for options in forks:
            free, keeping = self._ways_on(name, options)
            edges += keeping
            gets_through |= not free and not keeping
            forks += dict.fromkeys(
                route_use.next for route_use in free if route_use not in reached and route_use.next not in forks[-4:]
            )
            reached.update(free)
            if any(route_use.nominal_m >= needed_m for route_use in free):
                gets_through = True
                break
        reach_m = max((route_use.nominal_m for route_use in reached), default=-math.inf)
        self._has_news |= gets_through or reach_m > self._reach_m.get(name, -math.inf)
        self._reach_m[name] = max(reach_m, self._reach_m.get(name, -math.inf))
        self.edges[name] = edges
        if reached or gets_through:
            self._staying.discard(name)
        if gets_through:
            del self.edges[name]

    def way_back(self, name: str, edge: Edge) -> list[str] | None:
        """A chain of waiting that leads from the train, along this edge, back to itself."""
        chains, seen = [[name, edge.awaited]], set()
        for chain in chains:
            if chain[-1] == name:
                return chain
            if chain[-1] not in seen:
                seen.add(chain[-1])
                chains += [[*chain, each.awaited] for each in self.edges.get(chain[-1], ())]
        return None


def _names_a_train(intent: Intent) -> bool:
    return isinstance(intent, Wait) and intent.waits_for is not None


def _intents_that_count(traffic: Traffic, intents: Intents) -> Iterator[Intent]:
    def has_stood(name: str | None) -> bool:
        train = traffic.trains.get(name or "")
        return train is not None and train.stands and traffic.time - train.last_moved >= PATIENCE_S

    for intent in (each for each in intents if each.train in traffic.trains):
        if isinstance(intent, Wait) and intent.clearing_point_m is not None:
            yield intent
        elif isinstance(intent, Hold):
            is_held = intent.until is None and traffic.trains[intent.train or ""].stands_at(intent.call)
            yield from [intent] * (is_held and has_stood(intent.train) and has_stood(intent.waits_for))
        elif isinstance(intent, RouteBar | TrackChoice) and has_stood(intent.train):
            yield from [intent] * (not _names_a_train(intent) or has_stood(getattr(intent, "waits_for", None)))


def _youngest_in_a_circle(
    traffic: Traffic, intents: Intents, lingering: Mapping[str, list[str]]
) -> tuple[Intent, str] | None:
    if not (counted := list(_intents_that_count(traffic, intents))):
        return None
    graph = WaitForGraph(traffic, traffic.trains.values(), counted, lingering)
    suspects = [(edge.intent, name, edge) for name, edges in graph.edges.items() for edge in edges if edge.intent]
    suspects.sort(key=lambda each: (-each[0].since, -counted.index(each[0])))
    for intent, name, edge in suspects:
        if not (lingering and getattr(intent, "is_vital", False)) and (circle := graph.way_back(name, edge)):
            return intent, " waits for ".join(circle)
    return None


def break_circles(traffic: Traffic, intents: Intents, lingering: StalledTrains) -> bool:
    """Withdraw the youngest intent in each circle, and keep its policy from stating it again.

    Says whether one was a guess, so that there may be more to do soon.
    """
    while found := _youngest_in_a_circle(traffic, intents, {}):
        intents.forbid(found[0], traffic.time, f"it closed a circle: {found[1]}")
    if not (lingerers := lingering.look()):
        return False
    for name in lingerers:
        for choice in lingering.choices_of(name):
            intents.forbid(choice, traffic.time, f"{name} does not get that track, though it seems free")
            return True
    if found := _youngest_in_a_circle(traffic, intents, lingerers):
        intents.forbid(found[0], traffic.time, f"it closed a circle, as far as can be seen: {found[1]}")
    return found is not None


def trains_in_deadlock(traffic: Traffic, standing: list[Train]) -> list[str]:
    """Those of the trains that bar one another's every route, with no intent among the causes."""
    graph = WaitForGraph(traffic, [train for train in standing if train.last_route == train.route], (), {})
    return [name for name, edges in graph.edges.items() if any(graph.way_back(name, edge) for edge in edges)]
