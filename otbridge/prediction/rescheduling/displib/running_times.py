"""How long a course takes over each of its route uses when it has the railway to itself, and waits for no timetable."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from otbridge.model.dynamics import braking_distance_m
from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.prediction.shadow_intents import RouteBlock, keep
from otbridge.simulator.build.arrays import CompiledModel
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import AUTOMATIC, LEAVING, NEVER
from otbridge.simulator.simulation import Simulation
from otbridge.support.jit.records import NONE

_LONGEST_RUN_S = 3 * 86400.0
_CRAWL_MS = 5.0


class StopInRoute(NamedTuple):
    call: int
    """Counted from the train's first."""
    reached_s: float
    """From the route use's start."""
    to_end_s: float
    """From the departure to the route use's end."""


class RouteUseTime(NamedTuple):
    duration_s: float
    """From its signal to the next, with the least dwells; for a last route use, until the train ends."""
    stops: tuple[StopInRoute, ...]
    entry_speed_ms: float
    exit_speed_ms: float


_known: WeakKeyDictionary[CompiledModel, dict[object, dict[RouteUse, RouteUseTime]]] = WeakKeyDictionary()


def route_use_times(layout: CompiledModel, index: int) -> dict[RouteUse, RouteUseTime]:
    """A route use that the train cannot get through is left out."""
    known = _known.setdefault(layout, {})
    if index not in known:
        train = layout.world.trains[index]
        calls = layout.world.calls[train["first_call"] : train["end_call"]]
        running = (
            *(train["spec"][key] for key in ("stock", "entry_speed_ms", "keeps_platform")),
            train["commands"]["performance"],
        )
        key = (
            layout.route_graph[index],
            *running,
            *(calls[column].tobytes() for column in ("stops", "terminal", "dwell_s")),
        )
        known[index] = known[key] = known.get(key) or _measure(layout, index)
    return known[index]


def _measure(layout: CompiledModel, index: int) -> dict[RouteUse, RouteUseTime]:
    """What a route use off the main way costs before and after it, in braking and speeding up, is put down to that
    route use.
    """
    route_graph, found, alone = layout.route_graph[index], dict[RouteUse, RouteUseTime](), _alone(layout, index)
    for route_use in (*route_graph.main_route_uses[:1], *route_graph.route_uses):
        if route_use in found:
            continue
        path = route_use.onward()
        while path[0].before:
            path.insert(0, next((each for each in path[0].before if each in found), path[0].before[0]))
        measured = _run(alone.copy(), index, path)
        lost_s = sum(time.duration_s - found[each].duration_s for each, time in measured.items() if each in found)
        found = measured | found
        if route_use in measured:
            found[route_use] = found[route_use]._replace(duration_s=max(found[route_use].duration_s + lost_s, 1.0))
    return found


def _alone(layout: CompiledModel, index: int) -> Simulation:
    simulation = Simulation(layout.model, groups=())
    world, routes = simulation.world, simulation.world.routes.copy()
    routes["diversion_for"] = world.first_zones[:] = NONE
    simulation.world = world._replace(routes=routes, closures=world.closures[:0])
    world.trains["inactive"] = np.arange(len(world.trains)) != index
    world.trains["creation_time"], world.trains["spec"]["keeps_platform"], world.calls["departure"] = (
        0.0,
        False,
        math.nan,
    )
    world.trains["commands"]["performance_delayed"] = world.trains["commands"]["performance"]
    simulation.settings["route_mode"], simulation.settings["end_time"], simulation.world.quirks[0]["is_unguarded"] = (
        AUTOMATIC,
        0,
        True,
    )
    simulation.start_at(0.0)
    simulation.clock["last_activity"] = 0.0
    simulation.sort_pending()
    return simulation


def _run(simulation: Simulation, index: int, path: list[RouteUse]) -> dict[RouteUse, RouteUseTime]:
    route_graph = simulation.layout.route_graph[index]
    keep(simulation, [RouteBlock(index, route_use) for route_use in set(route_graph.route_uses) - set(path)])
    world = simulation.world
    _, ended, _ = loop.advance(world, _LONGEST_RUN_S)
    train = world.trains[index]
    steps, calls = (
        world.steps[train["path"]["first_step"] : train["path"]["end_step"]],
        world.calls[train["first_call"] :],
    )
    if train["state"] < LEAVING or len(steps) != len(path):
        return {}
    times = [*steps["entered_at"].tolist(), ended - simulation.model.simulation.route_release_s]
    numbers = {waypoint: number for number, waypoint in enumerate(route_graph.waypoints)}

    def stop_at(waypoint: Waypoint, start: float, end: float) -> StopInRoute:
        call = calls[numbers[waypoint]]
        left = min(float(call["left_at"]), end)
        return StopInRoute(numbers[waypoint], max(float(call["arrived_at"]) - start, 0.0), end - left)

    stops = [
        tuple(stop_at(each, start, end) for each in route_use.waypoints if calls["stops"][numbers[each]])
        for route_use, start, end in zip(path, times, times[1:], strict=False)
    ]
    dwells_s = [sum(calls["left_at"][s.call] - calls["arrived_at"][s.call] for s in each) for each in stops]
    speeds_ms = [
        max(route_use.length_m / max(end - start - (dwell_s if dwell_s < NEVER else 0), 1.0), _CRAWL_MS)
        for route_use, start, end, dwell_s in zip(path, times, times[1:], dwells_s, strict=False)
    ]
    found = {}
    for place, route_use in enumerate(path):
        entry_ms = min(speeds_ms[max(place - 1, 0) : place + 1])
        exit_ms = min(speeds_ms[place : place + 2])
        found[route_use] = RouteUseTime(max(times[place + 1] - times[place], 0.0), stops[place], entry_ms, exit_ms)
    return found


def approach_s(speed_ms: float, braking_ms2: float) -> float:
    """For how long before a signal its route must be set, so that the train need not brake."""
    return braking_distance_m(speed_ms, braking_ms2) / speed_ms
