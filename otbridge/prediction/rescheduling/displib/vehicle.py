"""One vehicle's way through its courses, as a graph of operations.

Rules:
- An operation starts as the head passes a signal. A route becomes two where a train can stand clear of its first
  sections, so that it frees a station's throat while it dwells.
- A release time covers the tail's exit from the section and the overlap, the release, and the setting and approach
  for the next train.
- Under moving block, a train holds only the slice of a shared section that its head is in.
- Durations allow for the slow orders that are in force when the train can first be there.
- What is reserved is fixed. Lower bounds come from the timetable, closures, and other policies' holds.
- Braking for a signal and starting again are left out, so a plan must be tried in a shadow simulation.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.trains import RollingStock
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.prediction.shadow_intents import UNKNOWN_WAIT_S
from otbridge.simulator.shadow import RouteUseTime, ShadowTrain
from otbridge.support.jit.records import NONE

_ByTrack = dict[str | None, list["Node"]]  # nodes, by the track on which the vehicle stands in them
_RESTART_S = 20.0  # what a train that stands at a signal loses in getting away
_SLICE_M = 500.0
_STARTING_MS, _USUAL_MS = 8.0, 15.0  # mean speeds, where none has been measured


class OperationMeaning(NamedTuple):
    """What an operation stands for."""

    train: int
    route_use: RouteUse | None = None
    reserves: bool = False
    """Whether its start is the reservation of that route use."""


@dataclass(eq=False, slots=True)
class Node:
    """An operation, with times of day."""

    meaning: OperationMeaning
    sections: dict[str, float] = field(default_factory=dict)
    """With their release times."""
    duration_s: float = 0.0
    not_before: float = -math.inf
    not_after: float = math.inf
    ends_no_sooner: float = -math.inf
    next: list["Node"] = field(default_factory=list)
    ends_course: bool = False
    is_second_choice: bool = False
    due: list[float] = field(default_factory=list)
    """For each booked stop in it: the latest start with which the train reaches that stop on time."""


class Vehicle:
    """Builds the nodes of one vehicle, in running order."""

    def __init__(self, situation: Situation, courses: list[int]) -> None:
        self._situation, self._settings = situation, situation.model.simulation
        self._layout = situation.model.signalling
        self.nodes = [Node(OperationMeaning(courses[0]), not_after=situation.time)]
        ends: _ByTrack = {None: self.nodes[:1]}
        for index in courses:
            ends = self._add_course(situation.train(index), ends)
        last = self._add(Node(OperationMeaning(courses[-1])), [node for nodes in ends.values() for node in nodes])
        last_train = situation.train(courses[-1])
        if last_train.successor != NONE and last_train.keeps_platform:
            last.not_before = situation.train(last_train.successor).earliest_departure(0)

    def _add(self, node: Node, after: Iterable[Node]) -> Node:
        for earlier in after:
            earlier.next.append(node)
        self.nodes.append(node)
        return node

    def _add_course(self, train: ShadowTrain, ends: _ByTrack) -> _ByTrack:
        """`ends` has the nodes in which the vehicle waits for this course. Returns those in which the course ends."""
        situation, index = self._situation, train.index
        times, start = situation.shadow.running_times(index, situation.time), train.earliest_departure(0)
        self._stock = situation.model.stock_of(situation.model.courses[index]) or RollingStock()
        self._length_m = self._stock.length_m or 0.0
        # The problem cannot state a wait for another train, so such a wait gets the usual length.
        self._block_ends = train.block_ends(situation.time + UNKNOWN_WAIT_S)
        held = situation.path(index) if train.is_running else []
        if held:
            last_nodes, platforms = {held[-1]: self._add_held(train, held, times)}, {}
        else:
            last_nodes, platforms = {}, self._add_platforms(train, ends)
        earliest_ends = {route_use: self._earliest_end(node) for route_use, node in last_nodes.items()}
        first_open = held[-1].number + 1 if held else 0
        for route_use in situation.route_graphs[index].route_uses[first_open:]:
            reached = [before for before in route_use.before if before in last_nodes]
            earlier = platforms.get(route_use) or [last_nodes[before] for before in reached]
            time = min((earliest_ends[before] for before in reached), default=start)
            times = situation.shadow.running_times(index, max(time, situation.time))
            if not earlier or route_use not in times:
                continue
            if window := self._window(route_use, max(time, situation.time)):
                node = last_nodes[route_use] = self._add_route_use(train, route_use, times[route_use], earlier, window)
                earliest_ends[route_use] = max(max(time, window[0]) + times[route_use].duration_s, node.ends_no_sooner)
        return self._add_ends(train, {route_use: node for route_use, node in last_nodes.items() if not route_use.next})

    def _earliest_end(self, last: Node) -> float:
        """Of the last node for what the train has reserved."""
        return max(self._situation.time + sum(node.duration_s for node in self.nodes), last.ends_no_sooner)

    def _add_platforms(self, train: ShadowTrain, ends: _ByTrack) -> dict[RouteUse, list[Node]]:
        """Add a node for each track on which the train may wait to start. Returns that node by first route use."""
        route_graph, own = self._situation.route_graphs[train.index], train.platform
        appears = train.creation_time if train.is_pending else self._situation.time
        leaves, platforms = max(train.earliest_departure(0), train.vehicle_ready), dict[str | None, Node]()
        if own is not None and train.waits_to_start:
            self.nodes[0].sections[own], ends = 0.0, {own: self.nodes[:1]}
        for track in dict.fromkeys(map(route_graph.platform, route_graph.first_route_uses)):
            earlier = list(ends.get(track, ()))
            if track:
                earlier += ends.get(None, ())
            if earlier:
                release_s = self._release_s(route_graph.first_route_uses[0], self._length_m, _STARTING_MS, _STARTING_MS)
                sections = {track: release_s} if track else {}
                not_before = appears if None in ends else -math.inf  # a vehicle that has come is there already
                node = Node(OperationMeaning(train.index), sections, not_before=not_before, ends_no_sooner=leaves)
                platforms[track] = self._add(node, earlier)
        return {
            route_use: [platforms[route_graph.platform(route_use)]]
            for route_use in route_graph.first_route_uses
            if route_graph.platform(route_use) in platforms
        }

    def _window(self, route_use: RouteUse, time: float) -> tuple[float, float] | None:
        """When closures and holds let the train take the route use, if ever. It cannot be there before `time`."""
        model, sections = self._situation.model, self._situation.sections(route_use)
        start, end = self._block_ends.get(route_use, -math.inf), math.inf
        opened_by = model.routes[route_use.route].diversion_for
        is_open = opened_by is None
        for closure in model.closures:
            begins, ends = closure.start or -math.inf, closure.end or math.inf
            if not begins <= time < ends:
                continue
            closed = set(closure.sections)
            is_inside = any(closed.intersection(self._situation.sections(before)) for before in route_use.before)
            if opened_by in closed:
                is_open, end = True, ends
            elif closed.intersection(sections) and not is_inside:
                start = max(start, ends)
        return (start, end) if is_open and start < math.inf else None

    def _braking_m(self, route_use: RouteUse, speed_ms: float) -> float:
        route = self._situation.model.routes[(route_use.before or [route_use])[0].route]
        return self._stock.braking_distance_m(speed_ms, route.mean_gradient if self._settings.mass == "spread" else 0.0)

    def _release_s(self, route_use: RouteUse, clearing_m: float, speed_ms: float, approach_ms: float) -> float:
        """From the head's exit until the next train can pass the route's signal unhindered.

        `clearing_m` is how far the head then still runs until the tail has left the section, or 0.
        """
        signalling = self._layout.of(route_use.route)
        approach_s = signalling.approach_m(self._braking_m(route_use, approach_ms), approach_ms) / approach_ms
        fixed_s = self._settings.route_release_s + self._situation.traffic.route_setting_s
        clearing_m += signalling.overlap_m if clearing_m > self._length_m - 0.01 else 0.0  # the route's last section
        return clearing_m / speed_ms + fixed_s + approach_s

    def _along_shared_sections(self, node: Node, route_use: RouteUse, time: RouteUseTime, head_m: float) -> Node:
        """Split the node into one for each slice ahead of the head. Returns the last."""
        slices = [each for each in self._layout.slices(route_use.route, _SLICE_M) if each.to_m > head_m]
        if not slices:
            return node
        speed_ms, whole = max(time.entry_speed_ms, time.exit_speed_ms), node.sections
        spacing_m = (
            self._braking_m(route_use, speed_ms) + self._layout.of(route_use.route).safety_margin_m + self._length_m
        )
        node.duration_s /= len(slices)
        for each in slices:
            if each is not slices[0]:
                node = self._add(Node(node.meaning._replace(reserves=False), {}, node.duration_s), [node])
            node.sections = dict(whole) if each is slices[-1] else dict.fromkeys(whole, 0.0)
            node.sections[each.name] = max(spacing_m - (each.to_m - each.from_m), 0.0) / speed_ms
        return node

    def _ends_no_sooner(self, train: ShadowTrain, time: RouteUseTime, from_call: int = 0) -> float:
        if not time.stops:
            return -math.inf
        stops = (stop for stop in time.stops if stop.call >= from_call)
        return max((train.earliest_departure(stop.call) + stop.to_end_s for stop in stops), default=-math.inf)

    def _due(self, train: ShadowTrain, time: RouteUseTime) -> list[float]:
        """The last call is left out, since the end of the course has its cost."""
        due_times = self._situation.due_times[train.call_rows]
        is_last = np.flatnonzero(np.isfinite(due_times))[-1:]
        counted = (stop for stop in time.stops if stop.call not in is_last and np.isfinite(due_times[stop.call]))
        return [float(due_times[stop.call]) - stop.reached_s for stop in counted]

    def _add_route_use(
        self,
        train: ShadowTrain,
        route_use: RouteUse,
        time: RouteUseTime,
        earlier: list[Node],
        window: tuple[float, float],
    ) -> Node:
        parts, end_m = self._situation.model.routes[route_use.route].parts(route_use.route), 0.0
        early, late, clear_s = dict[str, float](), dict[str, float](), 0.0
        route_m = sum(length_m for _, length_m in parts)
        for name, length_m in parts:
            end_m += length_m
            beyond_m = end_m + self._length_m - route_m
            if name in self._layout.shared_sections:
                continue
            if beyond_m <= 0:
                early[name] = self._release_s(route_use, 0.0, 1.0, time.entry_speed_ms)
                clear_s = min((end_m + self._length_m) / time.entry_speed_ms, time.duration_s)
            else:
                late[name] = self._release_s(route_use, beyond_m, time.exit_speed_ms, time.entry_speed_ms)
        node = Node(OperationMeaning(train.index, route_use, True), early | late, time.duration_s, *window)
        node.is_second_choice = any(before.next[0] is not route_use for before in route_use.before)
        self._add(node, earlier)
        due = self._due(train, time)
        if early:
            node.duration_s, node.sections = clear_s, early | dict.fromkeys(late, 0.0)
            node = self._add(Node(OperationMeaning(train.index, route_use), late, time.duration_s - clear_s), [node])
            due = [start + clear_s for start in due]
        node.due = due
        node = self._along_shared_sections(node, route_use, time, 0.0)
        node.ends_no_sooner = self._ends_no_sooner(train, time)
        return node

    def _add_held(self, train: ShadowTrain, held: list[RouteUse], times: dict[RouteUse, RouteUseTime]) -> Node:
        """Add nodes for what the train has reserved. It has all that from the start, and gives it up step by step."""
        situation, node = self._situation, self.nodes[0]
        head, call = train.head_place, train.next_call
        shared = self._layout.shared_sections
        owned = [
            [name for name in situation.sections(each) if train.owns(name) and name not in shared] for each in held
        ]
        behind_s = self._release_s(held[head], self._length_m, _USUAL_MS, _USUAL_MS)
        node.sections = {name: behind_s for names in owned[:head] for name in names}
        node.sections |= {name: 0.0 for names in owned[head:] for name in names}
        for place, route_use in enumerate(held[head:], head):
            time = times.get(route_use) or RouteUseTime(route_use.length_m / _USUAL_MS, (), _USUAL_MS, _USUAL_MS)
            release_s = self._release_s(route_use, self._length_m, time.exit_speed_ms, time.entry_speed_ms)
            sections = {name: 0.0 for names in owned[place:] for name in names} | dict.fromkeys(owned[place], release_s)
            duration_s = self._time_left_s(train, route_use, time, call) if place == head else time.duration_s
            node = self._add(Node(OperationMeaning(train.index, route_use), sections, duration_s), [node])
            if place + 1 == len(held):
                node = self._clear_of_the_first_sections(node, route_use, time)
            head_m = route_use.length_m - train.to_signal_m() if place == head else 0.0
            node = self._along_shared_sections(node, route_use, time, head_m)
            node.ends_no_sooner = self._ends_no_sooner(train, time, call)
        return node

    def _clear_of_the_first_sections(self, node: Node, route_use: RouteUse, time: RouteUseTime) -> Node:
        """Split the node where the tail leaves the sections that a standing train does not need."""
        route = self._situation.model.routes[route_use.route]
        stood_on = route.sections_stood_on(route_use.route, self._length_m)
        kept = {name: release_s for name, release_s in node.sections.items() if name in stood_on}
        if len(kept) in (0, len(node.sections)):
            return node
        run_m = sum(length_m for name, length_m in route.parts(route_use.route) if name not in kept) + self._length_m
        clear_s = min(run_m / time.entry_speed_ms, node.duration_s)
        rest, node.duration_s = Node(node.meaning, kept, node.duration_s - clear_s), clear_s
        return self._add(rest, [node])

    def _time_left_s(self, train: ShadowTrain, route_use: RouteUse, time: RouteUseTime, call: int) -> float:
        """For the route use that the train's head is in."""
        ahead = [stop for stop in time.stops if stop.call >= call]
        if train.at_stop and ahead:
            return max(train.dwell_end() - self._situation.time, 0.0) + ahead[0].to_end_s
        left_m = train.to_signal_m()
        if not ahead:
            restart_s = _RESTART_S * max(1 - train.speed_ms / time.exit_speed_ms, 0.0)
            return left_m / max(time.exit_speed_ms, train.speed_ms) + restart_s
        to_stop_m = train.to_call_m(ahead[0].call)
        share = math.sqrt(min(max(to_stop_m / max(to_stop_m + route_use.length_m - left_m, 1.0), 0.0), 1.0))
        return time.duration_s - (1 - share) * ahead[0].reached_s

    def _add_ends(self, train: ShadowTrain, last_nodes: dict[RouteUse, Node]) -> _ByTrack:
        route_graph, ends = self._situation.route_graphs[train.index], _ByTrack()
        for route_use, last in last_nodes.items():
            track = route_graph.final_track(route_use) if train.keeps_platform else None
            node = Node(OperationMeaning(train.index), {track: 0.0} if track else {}, ends_course=True)
            node.due = self._due_at_the_end(train, route_use)
            if train.successor != NONE:
                node.duration_s = max(self._situation.train(train.successor).turnround_s - train.last_dwell_s(), 0.0)
            ends.setdefault(track, []).append(self._add(node, [last]))
        return ends

    def _due_at_the_end(self, train: ShadowTrain, last: RouteUse) -> list[float]:
        """When the course ends if it reaches its last call on time."""
        due_times = self._situation.due_times[train.call_rows]
        counted = np.flatnonzero(np.isfinite(due_times))
        time = self._situation.shadow.running_times(train.index, self._situation.time).get(last)
        stop = next((stop for stop in time.stops if stop.call in counted[-1:]), None) if time else None
        after_s = time.duration_s - stop.reached_s if time and stop else 0.0
        return [float(due_times[call]) + after_s for call in counted[-1:]]

    def pruned(self) -> list[Node]:
        """Without the nodes that lead nowhere. Empty if the vehicle has no way to its end."""
        leads_on = {self.nodes[-1]}
        for node in reversed(self.nodes):
            node.next = [after for after in node.next if after in leads_on]
            if node.next:
                leads_on.add(node)
        return [node for node in self.nodes if node in leads_on] if self.nodes[0] in leads_on else []
