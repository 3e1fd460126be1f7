"""The wait-for graph: finds and breaks circular waits among all policies' intents, the interlocking and rotations.

The nodes are trains. An edge says that a train cannot go on until another train has moved. A train often has a choice
of routes, so a cycle alone proves nothing. The graph is therefore reduced, as in the banker's algorithm:

1. Every train is assumed to stay at the end of what it has reserved.
2. A train that has a free route ahead is advanced as far as it can get. That frees its track, and may fulfil a
   precedence of another train.
3. Step 2 is repeated until nothing changes. A train that is left can never move, however the others run.

A cycle among the trains that are left is broken by withdrawing the youngest intent on it.

Rules:
- A precedence counts at once. A hold or a bar that only names a train counts once both trains have stood for a while,
  since its policy may end it as soon as the other train arrives.
- A hold with an end time never counts, and nor does a hold that names no train.
- A bar that names no train counts only as a choice of track, and only for a train that has stood for a while.
- Whom a stalled train waits for is a guess (see `stalled_trains.py`). So cycles through stalled trains are broken one
  at a time, and never by withdrawing a vital intent.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from otbridge.engine.commands.precedence import NEAR_M, furthest_route_use, route_uses_kept_from
from otbridge.engine.deadlock.stalled_trains import StalledTrains
from otbridge.engine.intents import Hold, Intent, Intents, RouteBar, TrackChoice, Wait
from otbridge.engine.state.route_queries import is_open
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse

PATIENCE_S = 30.0
_RECENT_FORKS = 4  # parallel tracks lead to the same fork, and are listed close together

Blockers = Mapping[str, list[str]]
"""For each stalled train: the trains that may be the cause."""


class Edge(NamedTuple):
    awaited: str
    intent: Intent | None = None
    """None if the cause is the interlocking, or a vehicle that has yet to come."""


class WaitForGraph:
    def __init__(self, traffic: Traffic, trains: Iterable[Train], intents: Sequence[Intent], stalled: Blockers) -> None:
        """With intents, only the trains that they wait for are followed, and the trains that those wait for."""
        self._traffic, self._stalled = traffic, stalled
        self._last_reserved = {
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
            for use in route_uses_kept_from(train, intent):
                self._barred[train.id][use].append(intent)
        self._staying = {*self._last_reserved, *self._held}
        """The trains that have not been advanced."""
        self._occupants = {section: name for name in self._staying for section in self._sections_under(name)}
        self._reach_m = {name: use.nominal_m for name, use in self._last_reserved.items() if use is not None}
        """How far along its course each train can get."""
        self.edges: dict[str, list[Edge]] = {name: [] for name in (*self._last_reserved, *self._held)}
        """For the trains that cannot get through: whom they wait for."""
        self._needed_m = self._how_far_each_is_needed(intents) if intents else dict.fromkeys(self.edges, math.inf)
        self._reduce()

    def _how_far_each_is_needed(self, intents: Sequence[Intent]) -> dict[str, float]:
        """A train that leaves its place and gets this far keeps no other train waiting."""
        needed_m: dict[str, float] = {}
        for intent in intents:
            awaited = _awaited_by(intent)
            name = self._train_with_vehicle_of(awaited or intent.train or "")
            if name is None:
                continue
            clearing_point_m = intent.clearing_point_m if isinstance(intent, Wait) and name == awaited else None
            needed_m[name] = max(needed_m.get(name, 0.0), math.inf if clearing_point_m is None else clearing_point_m)
        return needed_m

    def _sections_under(self, name: str) -> set[str]:
        """The sections on which the train would stay."""
        train, last = self._traffic.trains[name], self._last_reserved.get(name)
        if last is None or name in self._held or (train.stands and last is train.route_use):
            return self._traffic.sections_of(train)
        return self._traffic.model.routes[last.route].sections_stood_on(last.route, train.length_m or 1)

    def _train_with_vehicle_of(self, name: str) -> str | None:
        """The train itself if it runs. For a train that is to come, the train that has its vehicle now."""
        traffic, course = self._traffic, self._traffic.model.course_by_id.get(name)
        while name not in traffic.trains and course and traffic.is_to_come(course):
            course = traffic.model.previous_course(course)
            name = course.id if course else name
        return name if name in traffic.trains else None

    def _reduce(self) -> None:
        followed, has_changed = list(self._needed_m), True
        while has_changed:
            has_changed = False
            for name in followed:  # the list grows as the loop runs
                if name not in self.edges:
                    continue
                has_changed |= self._advance(name)
                for edge in self.edges.get(name, ()):
                    if edge.awaited not in followed:
                        followed.append(edge.awaited)

    def _advance(self, name: str) -> bool:
        """Move the train as far as it can get. Says whether that is further than before."""
        edges = self._edges_of(self._held.get(name, ()))
        edges += [Edge(other) for other in self._stalled.get(name, ()) if other in self._staying]
        reached: set[RouteUse] = set()
        gets_through = not edges and self._explore(name, reached, edges)
        reach_m = max((use.nominal_m for use in reached), default=-math.inf)
        gets_further = reach_m > self._reach_m.get(name, -math.inf)
        if gets_further:
            self._reach_m[name] = reach_m
        if reached or gets_through:
            self._staying.discard(name)
        if gets_through:
            del self.edges[name]
        else:
            self.edges[name] = edges
        return gets_through or gets_further

    def _explore(self, name: str, reached: set[RouteUse], edges: list[Edge]) -> bool:
        """Search the train's route graph, and add to `reached` and `edges`. Says whether the train gets through."""
        route_graph, last = self._traffic.trains[name].route_graph, self._last_reserved.get(name)
        if route_graph is None:
            return True
        forks = [route_graph.first_route_uses if last is None else last.next]
        needed_m, reaches_an_end = self._needed_m.get(name, -math.inf), False
        for options in forks:  # the list grows as the loop runs
            free, obstacles = self._take_fork(name, options)
            edges += obstacles
            reaches_an_end |= not free and not obstacles
            recent = forks[-_RECENT_FORKS:]
            forks += dict.fromkeys(use.next for use in free if use not in reached and use.next not in recent)
            reached.update(free)
            if any(use.nominal_m >= needed_m for use in free):
                return True
        return reaches_an_end

    def _take_fork(self, name: str, options: Iterable[RouteUse]) -> tuple[list[RouteUse], list[Edge]]:
        """The route uses of a fork that the train can take; or, if there are none, what keeps the train."""
        model, barred = self._traffic.model, self._barred[name]
        uses = [
            use for use in options if not model.routes[use.route].diversion_for or is_open(self._traffic, use.route)
        ]
        is_plain_line = len(uses) == 1 and uses[0] not in barred
        if is_plain_line and self._occupants.keys().isdisjoint(model.sections_by_route[uses[0].route]):
            return uses, []  # a shortcut for the usual case
        not_chosen = {use: intent for use in uses for intent in barred.get(use, ()) if _awaited_by(intent) is None}
        if len(not_chosen) == len(uses):  # that is no choice of track, but a wait of the policy's own
            not_chosen = {}
        obstacles = {use: self._obstacles_on(name, use) for use in uses}
        chosen = [use for use in uses if use not in not_chosen]
        if free := [use for use in chosen if not obstacles[use]]:
            return free, []
        choice_to_blame = next((intent for use, intent in not_chosen.items() if not obstacles[use]), None)
        return [], [Edge(edge.awaited, edge.intent or choice_to_blame) for use in chosen for edge in obstacles[use]]

    def _obstacles_on(self, name: str, use: RouteUse) -> list[Edge]:
        sections = sorted(self._occupants.keys() & self._traffic.model.sections_by_route[use.route])
        occupants = (self._occupants[section] for section in sections)
        edges = [Edge(other) for other in occupants if other != name and other in self._staying]
        return edges + self._edges_of(self._barred[name].get(use, ()))

    def _edges_of(self, intents: Iterable[Intent]) -> list[Edge]:
        """An edge for each wait that the trains' advances so far have not fulfilled."""
        edges = []
        for intent in intents:
            if not isinstance(intent, Wait):
                continue
            awaited = self._train_with_vehicle_of(intent.waits_for or "")
            if awaited is not None and awaited in self.edges and not self._is_fulfilled(intent, awaited):
                edges.append(Edge(awaited, intent))
        return edges

    def _is_fulfilled(self, wait: Wait, awaited: str) -> bool:
        if wait.clearing_point_m is None:
            return awaited not in self._staying
        return awaited == wait.waits_for and self._reach_m.get(awaited, -math.inf) >= wait.clearing_point_m - NEAR_M

    def find_cycle(self, name: str, edge: Edge) -> list[str] | None:
        """The shortest chain of waiting trains that leads from the train, along this edge, back to the train."""
        chains, seen = [[name, edge.awaited]], set()
        for chain in chains:  # the list grows as the loop runs
            last = chain[-1]
            if last == name:
                return chain
            if last not in seen:
                seen.add(last)
                chains += [[*chain, onward.awaited] for onward in self.edges.get(last, ())]
        return None


def _awaited_by(intent: Intent) -> str | None:
    return intent.waits_for if isinstance(intent, Wait) else None


def _counts(traffic: Traffic, intent: Intent) -> bool:
    """Whether the intent belongs in the graph, by the rules at the head of this module."""

    def has_stood(name: str | None) -> bool:
        train = traffic.trains.get(name or "")
        return train is not None and train.stands and traffic.time - train.last_moved >= PATIENCE_S

    train, awaited = traffic.trains.get(intent.train or ""), _awaited_by(intent)
    if train is None:
        return False
    if isinstance(intent, Wait) and intent.clearing_point_m is not None:
        return True
    if isinstance(intent, Hold):
        return intent.until is None and train.stands_at(intent.call) and has_stood(train.id) and has_stood(awaited)
    if isinstance(intent, RouteBar | TrackChoice):
        return has_stood(train.id) and (awaited is None or has_stood(awaited))
    return False


def _break_a_cycle(traffic: Traffic, intents: Intents, stalled: Blockers) -> bool:
    """Withdraw the youngest intent that lies on a cycle. Says whether there was one."""
    counted = [intent for intent in intents if _counts(traffic, intent)]
    if not counted:
        return False
    graph = WaitForGraph(traffic, traffic.trains.values(), counted, stalled)
    candidates = [(edge.intent, name, edge) for name, edges in graph.edges.items() for edge in edges if edge.intent]
    candidates.sort(key=lambda candidate: (-candidate[0].since, -counted.index(candidate[0])))
    is_a_guess = bool(stalled)
    for intent, name, edge in candidates:
        if is_a_guess and isinstance(intent, Wait) and intent.is_vital:
            continue
        if cycle := graph.find_cycle(name, edge):
            doubt = ", as far as can be seen" if is_a_guess else ""
            intents.forbid(
                intent, traffic.time, f"the intent caused a circular wait{doubt}: {' waits for '.join(cycle)}"
            )
            return True
    return False


def break_cycles(traffic: Traffic, intents: Intents, stalled_trains: StalledTrains) -> bool:
    """Withdraw the youngest intent of each cycle, and keep its policy from stating that intent again.

    Says whether an intent was withdrawn on a guess, so that there may be more to do soon.
    """
    while _break_a_cycle(traffic, intents, stalled={}):
        pass
    stalled = stalled_trains.find()
    for name in stalled:
        if choices := stalled_trains.track_choices_that_keep(name):
            intents.forbid(choices[0], traffic.time, f"{name} does not get that track, though it seems free")
            return True
    return bool(stalled) and _break_a_cycle(traffic, intents, stalled)


def trains_in_deadlock(traffic: Traffic, standing: list[Train]) -> list[str]:
    """The standing trains that block one another's every route, with no intent among the causes."""
    with_no_route_ahead = [train for train in standing if train.last_route == train.route]
    graph = WaitForGraph(traffic, with_no_route_ahead, intents=(), stalled={})
    return [name for name, edges in graph.edges.items() if any(graph.find_cycle(name, edge) for edge in edges)]
