"""One vehicle's way through its courses, as a graph of operations.

Rules:
- An operation starts as the head passes a signal. A route becomes two where a train can stand clear of its first
  sections, so that it frees a station's throat while it dwells.
- A release time covers the tail's exit, the release, and the setting and approach for the next train.
- What is reserved is fixed. Lower bounds come from the timetable, closures, and other policies' holds.
- Braking for a signal and starting again are left out, so a plan must be tried in a shadow simulation.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.displib.running_times import RouteUseTime, approach_s, route_use_times
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.simulator.kernel.records import NEVER, OUTSIDE, PENDING, RUNNING
from otbridge.support.jit.records import NONE

_RESTART_S = 20.0  # what a train that stands at a signal loses in getting away
_STARTING_MS, _USUAL_MS = 8.0, 15.0  # mean speeds, where none has been measured


class OperationKey(NamedTuple):
    """What an operation stands for."""

    train: int
    route_use: RouteUse | None = None
    takes_it: bool = False
    """Whether its start is the reservation of that route use."""


@dataclass(eq=False, slots=True)
class Node:
    step: OperationKey
    sections: dict[str, float] = field(default_factory=dict)
    """With their release times."""
    duration_s: float = 0.0
    not_before: float = -NEVER
    not_after: float = NEVER
    ends_no_sooner: float = -NEVER
    next: list["Node"] = field(default_factory=list)
    ends_course: bool = False
    is_second_choice: bool = False


class Vehicle:
    """Its nodes are made in running order."""

    def __init__(self, situation: Situation, courses: list[int], kept: dict[tuple[int, int], float]) -> None:
        self._situation, self._kept, self._settings = situation, kept, situation.layout.model.simulation
        self.nodes = [Node(OperationKey(courses[0]), not_after=situation.time)]
        ends: dict[str | None, list[Node]] = {None: self.nodes[:1]}
        for index in courses:
            ends = self._add_course(index, ends)
        last = self._add(Node(OperationKey(courses[-1])), [node for nodes in ends.values() for node in nodes])
        heir = int(situation.world.trains["spec"]["successor"][courses[-1]])
        if heir != NONE and situation.world.trains["spec"]["keeps_platform"][courses[-1]]:
            last.not_before = self._departure(heir, 0)

    def _add(self, node: Node, after: Iterable[Node]) -> Node:
        for earlier in after:
            earlier.next.append(node)
        self.nodes.append(node)
        return node

    def _departure(self, index: int, call: int) -> float:
        world = self._situation.world
        train = world.trains[index]
        row = world.calls[train["first_call"] + call]
        time = float(row["departure"])
        return -NEVER if math.isnan(time) or row["leaves_early"] else time + float(train["entry_delay_s"]) * (call == 0)

    def _add_course(self, index: int, ends: dict[str | None, list[Node]]) -> dict[str | None, list[Node]]:
        """`ends` has the nodes in which the vehicle waits for this course, by the track on which it stands."""
        situation = self._situation
        route_graph, train = situation.layout.route_graph[index], situation.world.trains[index]
        stock, times = situation.world.stocks[train["spec"]["stock"]], route_use_times(situation.layout, index)
        self._length_m, self._braking = float(stock["length_m"]), float(stock["braking"])
        held = situation.path(index) if train["state"] == RUNNING else []
        if held:
            last_of = {held[-1]: self._add_held(index, held, times)}
            before = {}
        else:
            last_of, before = {}, self._add_platforms(index, ends)
        earliest = {route_use: self._ready(node) for route_use, node in last_of.items()}
        for route_use in route_graph.route_uses[held[-1].number + 1 if held else 0 :]:
            earlier = before.get(route_use) or [last_of[each] for each in route_use.before if each in last_of]
            time = min(
                (earliest[each] for each in route_use.before if each in earliest), default=self._departure(index, 0)
            )
            window = (
                self._window(index, route_use, max(time, situation.time)) if earlier and route_use in times else None
            )
            if window is not None:
                last_of[route_use] = self._add_route_use(index, route_use, times[route_use], earlier, window)
                earliest[route_use] = max(
                    max(time, window[0]) + times[route_use].duration_s, last_of[route_use].ends_no_sooner
                )
        return self._add_ends(index, {route_use: node for route_use, node in last_of.items() if not route_use.next})

    def _ready(self, last: Node) -> float:
        return max(self._situation.time + sum(node.duration_s for node in self.nodes), last.ends_no_sooner)

    def _add_platforms(self, index: int, ends: dict[str | None, list[Node]]) -> dict[RouteUse, list[Node]]:
        situation = self._situation
        route_graph, train = situation.layout.route_graph[index], situation.world.trains[index]
        own = situation.layout.sections.listed[train["platform"]] if train["platform"] != NONE else None
        appears = float(train["creation_time"]) if train["state"] == PENDING else situation.time
        leaves, platforms = max(self._departure(index, 0), float(train["vehicle_ready"])), dict[str | None, Node]()
        if own is not None and train["state"] == OUTSIDE:
            self.nodes[0].sections[own], ends = 0.0, {own: self.nodes[:1]}
        for track in dict.fromkeys(map(route_graph.platform, route_graph.first_route_uses)):
            if earlier := [*ends.get(track, ()), *(ends.get(None, ()) if track else ())]:
                sections = {track: self._release_s(self._length_m, _STARTING_MS, _STARTING_MS)} if track else {}
                not_before = appears if None in ends else -NEVER  # a vehicle that has come is there already
                node = Node(OperationKey(index), sections, not_before=not_before, ends_no_sooner=leaves)
                platforms[track] = self._add(node, earlier)
        return {
            route_use: [platforms[route_graph.platform(route_use)]]
            for route_use in route_graph.first_route_uses
            if route_graph.platform(route_use) in platforms
        }

    def _window(self, index: int, route_use: RouteUse, time: float) -> tuple[float, float] | None:
        """When it may take the route use, by closures and holds. The time is the earliest at which it could be
        there.
        """
        model, sections = self._situation.layout.model, self._situation.sections(route_use)
        start, end = self._kept.get((index, route_use.number), -NEVER), NEVER
        opened_by = model.routes[route_use.route].diversion_for
        is_open = opened_by is None
        for closure in model.closures:
            begins, ends = closure.start or -NEVER, closure.end or NEVER
            is_inside = any(
                not set(closure.sections).isdisjoint(self._situation.sections(each)) for each in route_use.before
            )
            if begins <= time < ends and opened_by in closure.sections:
                is_open, end = True, ends
            elif begins <= time < ends and not is_inside and not set(closure.sections).isdisjoint(sections):
                start = max(start, ends)
        return (start, end) if is_open and start < NEVER else None

    def _release_s(self, clearing_m: float, speed_ms: float, approach_ms: float) -> float:
        fixed_s = self._settings.route_release_s + self._settings.route_setting_s
        return max(clearing_m, 0.0) / speed_ms + fixed_s + approach_s(approach_ms, self._braking)

    def _ends_no_sooner(self, index: int, time: RouteUseTime, from_call: int = 0) -> float:
        if not time.stops:
            return -NEVER
        stops = (stop for stop in time.stops if stop.call >= from_call)
        return max((self._departure(index, stop.call) + stop.to_end_s for stop in stops), default=-NEVER)

    def _add_route_use(
        self, index: int, route_use: RouteUse, time: RouteUseTime, earlier: list[Node], window: tuple[float, float]
    ) -> Node:
        parts, end_m = self._situation.layout.model.routes[route_use.route].parts(route_use.route), 0.0
        early, late, clear_s = dict[str, float](), dict[str, float](), 0.0
        route_m = sum(length_m for _, length_m in parts)
        for name, length_m in parts:
            end_m += length_m
            beyond_m = end_m + self._length_m - route_m
            if beyond_m <= 0:
                early[name] = self._release_s(0.0, 1.0, time.entry_speed_ms)
                clear_s = min((end_m + self._length_m) / time.entry_speed_ms, time.duration_s)
            else:
                late[name] = self._release_s(beyond_m, time.exit_speed_ms, time.entry_speed_ms)
        node = Node(OperationKey(index, route_use, True), early | late, time.duration_s, *window)
        node.is_second_choice = any(each.next[0] is not route_use for each in route_use.before)
        self._add(node, earlier)
        if early:
            node.duration_s, node.sections = clear_s, early | dict.fromkeys(late, 0.0)
            node = self._add(Node(OperationKey(index, route_use), late, time.duration_s - clear_s), [node])
        node.ends_no_sooner = self._ends_no_sooner(index, time)
        return node

    def _add_held(self, index: int, held: list[RouteUse], times: dict[RouteUse, RouteUseTime]) -> Node:
        """It has all that it has reserved from the start, and gives it up route use by route use."""
        situation, node = self._situation, self.nodes[0]
        world, numbers = situation.world, situation.layout.sections
        train = world.trains[index]
        head, call = (
            int(train["path"]["head"] - train["path"]["first_step"]),
            int(train["next_call"] - train["first_call"]),
        )
        owned = [
            [name for name in situation.sections(route_use) if world.sections["owner"][numbers[name]] == index]
            for route_use in held
        ]
        behind_s = self._release_s(self._length_m, _USUAL_MS, _USUAL_MS)
        node.sections = {name: behind_s for names in owned[:head] for name in names}
        node.sections |= {name: 0.0 for names in owned[head:] for name in names}
        for place, route_use in enumerate(held[head:], head):
            time = times.get(route_use) or RouteUseTime(route_use.length_m / _USUAL_MS, (), _USUAL_MS, _USUAL_MS)
            release_s = self._release_s(self._length_m, time.exit_speed_ms, time.entry_speed_ms)
            sections = {name: 0.0 for names in owned[place:] for name in names} | dict.fromkeys(owned[place], release_s)
            duration_s = self._time_left_s(index, route_use, time, call) if place == head else time.duration_s
            node = self._add(Node(OperationKey(index, route_use), sections, duration_s), [node])
            if place + 1 == len(held):
                node = self._clear_of_the_first_sections(node, route_use, time)
            node.ends_no_sooner = self._ends_no_sooner(index, time, call)
        return node

    def _clear_of_the_first_sections(self, node: Node, route_use: RouteUse, time: RouteUseTime) -> Node:
        route = self._situation.layout.model.routes[route_use.route]
        stood_on = route.sections_stood_on(route_use.route, self._length_m)
        kept = {name: release_s for name, release_s in node.sections.items() if name in stood_on}
        if len(kept) in (0, len(node.sections)):
            return node
        run_m = sum(length_m for name, length_m in route.parts(route_use.route) if name not in kept) + self._length_m
        clear_s = min(run_m / time.entry_speed_ms, node.duration_s)
        rest, node.duration_s = Node(node.step, kept, node.duration_s - clear_s), clear_s
        return self._add(rest, [node])

    def _time_left_s(self, index: int, route_use: RouteUse, time: RouteUseTime, call: int) -> float:
        world, now = self._situation.world, self._situation.time
        train = world.trains[index]
        ahead = [stop for stop in time.stops if stop.call >= call]
        if train["at_stop"] and ahead:
            at = world.calls[train["next_call"]]
            return float(max(at["arrived_at"] + max(at["dwell_s"], at["turn_s"]) - now, 0.0) + ahead[0].to_end_s)
        left_m = float(world.steps["start_m"][train["path"]["head"]] + route_use.length_m - train["position_m"])
        restart_s = _RESTART_S * max(1 - float(train["speed_ms"]) / time.exit_speed_ms, 0.0)
        if not ahead:
            return left_m / max(time.exit_speed_ms, float(train["speed_ms"])) + restart_s
        to_stop_m = float(world.calls["position_m"][train["first_call"] + ahead[0].call] - train["position_m"])
        share = math.sqrt(min(max(to_stop_m / max(to_stop_m + route_use.length_m - left_m, 1.0), 0.0), 1.0))
        return time.duration_s - (1 - share) * ahead[0].reached_s

    def _add_ends(self, index: int, last_of: dict[RouteUse, Node]) -> dict[str | None, list[Node]]:
        world, route_graph, ends = (
            self._situation.world,
            self._situation.layout.route_graph[index],
            dict[str | None, list[Node]](),
        )
        heir = int(world.trains["spec"]["successor"][index])
        for route_use, last in last_of.items():
            track = route_graph.final_track(route_use) if world.trains["spec"]["keeps_platform"][index] else None
            node = Node(OperationKey(index), {track: 0.0} if track else {}, ends_course=True)
            if heir != NONE:
                dwell_s = float(world.calls["dwell_s"][world.trains["end_call"][index] - 1])
                node.duration_s = max(float(world.trains["spec"]["turnround_s"][heir]) - dwell_s, 0.0)
            ends.setdefault(track, []).append(self._add(node, [last]))
        return ends

    def pruned(self) -> list[Node]:
        """Without the nodes that lead nowhere. Empty if the vehicle has no way to its end."""
        leads_on = {self.nodes[-1]}
        for node in reversed(self.nodes):
            node.next = [each for each in node.next if each in leads_on]
            leads_on.update([node] * bool(node.next))
        return [node for node in self.nodes if node in leads_on] if self.nodes[0] in leads_on else []
