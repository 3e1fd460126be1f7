"""How long a course takes over each of its route uses when it has the railway to itself, and waits for no timetable."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from otbridge.model.incidents import SlowOrder
from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.simulator.build.arrays import CompiledModel
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import AUTOMATIC, LEAVING, NEVER, NO_GUARD
from otbridge.simulator.shadow.route_blocks import RouteBlock, add_blocks
from otbridge.simulator.simulation import Simulation
from otbridge.simulator.stretches import slow_order_pieces
from otbridge.simulator.zones import add_zone
from otbridge.support.jit.records import NONE

_LONGEST_RUN_S = 3 * 86400.0
_CRAWL_MS = 5.0


class StopInRoute(NamedTuple):
    """A stop within a route use."""

    call: int
    """Counted from the train's first."""
    reached_s: float
    """From the route use's start."""
    to_end_s: float
    """From the departure to the route use's end."""


class RouteUseTime(NamedTuple):
    """How one train runs over one route use."""

    duration_s: float
    """From its signal to the next, with the least dwells; for a last route use, until the train ends."""
    stops: tuple[StopInRoute, ...]
    entry_speed_ms: float
    exit_speed_ms: float


_known: WeakKeyDictionary[CompiledModel, dict[object, dict[RouteUse, RouteUseTime]]] = WeakKeyDictionary()


def route_use_times(
    compiled: CompiledModel, index: int, slow_orders: tuple[SlowOrder, ...]
) -> dict[RouteUse, RouteUseTime]:
    """Measured once for all trains that run alike."""
    known = _known.setdefault(compiled, {})
    own_key = (index, *map(id, slow_orders))
    if own_key not in known:
        train = compiled.world.trains[index]
        spec = train["spec"]
        calls = compiled.world.calls[train["first_call"] : train["end_call"]]
        running = (spec["stock"], spec["entry_speed_ms"], spec["keeps_platform"], train["commands"]["performance"])
        stopping = (calls[column].tobytes() for column in ("stops", "terminal", "dwell_s"))
        key = (compiled.route_graphs[index], *running, *stopping, own_key[1:])
        known[own_key] = known[key] = known.get(key) or _measure(_alone(compiled, index, slow_orders), index)
    return known[own_key]


def _measure(alone: Simulation, index: int) -> dict[RouteUse, RouteUseTime]:
    """Run the main path, and then a path through each route use that has not been measured.

    Such a route use is also charged with the time that the train loses before and after it, in braking and speeding up.
    """
    route_graph, timed = alone.compiled.route_graphs[index], dict[RouteUse, RouteUseTime]()
    for route_use in (*route_graph.main_route_uses[:1], *route_graph.route_uses):
        if route_use in timed:
            continue
        path = route_use.onward()
        while path[0].before:
            path.insert(0, next((each for each in path[0].before if each in timed), path[0].before[0]))
        measured = _run(alone.copy(), index, path)
        lost_s = sum(time.duration_s - timed[each].duration_s for each, time in measured.items() if each in timed)
        timed = measured | timed
        if route_use in measured:
            timed[route_use] = timed[route_use]._replace(duration_s=max(timed[route_use].duration_s + lost_s, 1.0))
    return timed


def _alone(compiled: CompiledModel, index: int, slow_orders: tuple[SlowOrder, ...]) -> Simulation:
    """A run of this train from time 0, with these slow orders, and no planned departures, closures or guard."""
    simulation = Simulation(compiled.model, groups=())
    world, routes = simulation.world, simulation.world.routes.copy()
    routes["diversion_for"] = world.first_zones[:] = NONE
    simulation.world = world._replace(routes=routes, closures=world.closures[:0])
    world.trains["inactive"] = np.arange(len(world.trains)) != index
    world.trains["creation_time"], world.calls["departure"] = 0.0, math.nan
    world.trains["spec"]["keeps_platform"] = False
    world.trains["commands"]["performance_delayed"] = world.trains["commands"]["performance"]
    world.settings["route_mode"], world.settings["end_time"], world.settings["deadlock_guard"] = AUTOMATIC, 0, NO_GUARD
    simulation.start_at(0.0)
    simulation.clock["last_activity"] = 0.0
    simulation.sort_pending()
    for order in slow_orders:
        for piece in slow_order_pieces(compiled.model, order):
            add_zone(simulation, *piece, speed_ms=order.speed_kmh / 3.6)
    return simulation


def _run(simulation: Simulation, index: int, path: list[RouteUse]) -> dict[RouteUse, RouteUseTime]:
    route_graph = simulation.compiled.route_graphs[index]
    add_blocks(simulation, [RouteBlock(index, route_use) for route_use in set(route_graph.route_uses) - set(path)])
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
    timed = {}
    for place, route_use in enumerate(path):
        entry_ms = min(speeds_ms[max(place - 1, 0) : place + 1])
        exit_ms = min(speeds_ms[place : place + 2])
        timed[route_use] = RouteUseTime(max(times[place + 1] - times[place], 0.0), stops[place], entry_ms, exit_ms)
    return timed
