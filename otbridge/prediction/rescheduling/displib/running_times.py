"""How long a course takes over each of its legs when it has the railway to itself, and waits for no timetable."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from otbridge.model.dynamics import braking_distance_m
from otbridge.model.paths.route_graph import Leg, Passage
from otbridge.prediction.shadow_intents import Kept, keep
from otbridge.simulator.build.arrays import Layout
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import AUTOMATIC, LEAVING, NEVER
from otbridge.simulator.simulation import Simulation
from otbridge.support.jit.records import NONE

_LONGEST_RUN_S = 3 * 86400.0
_CRAWL_MS = 5.0


class Stop(NamedTuple):
    call: int
    """Counted from the train's first."""
    reached_s: float
    """From the leg's start."""
    to_end_s: float
    """From the departure to the leg's end."""


class LegTime(NamedTuple):
    duration_s: float
    """From its signal to the next, with the least dwells; for a last leg, until the train ends."""
    stops: tuple[Stop, ...]
    entry_speed_ms: float
    exit_speed_ms: float


_known: WeakKeyDictionary[Layout, dict[object, dict[Leg, LegTime]]] = WeakKeyDictionary()


def leg_times(layout: Layout, index: int) -> dict[Leg, LegTime]:
    """A leg that the train cannot get through is left out."""
    known = _known.setdefault(layout, {})
    if index not in known:
        train = layout.world.trains[index]
        calls = layout.world.calls[train["first_call"] : train["end_call"]]
        running = (train[key] for key in ("stock", "entry_speed_ms", "performance", "keeps_platform"))
        key = (layout.ways[index], *running, *(calls[column].tobytes() for column in ("stops", "terminal", "dwell_s")))
        known[index] = known[key] = known.get(key) or _measure(layout, index)
    return known[index]


def _measure(layout: Layout, index: int) -> dict[Leg, LegTime]:
    """What a leg off the main way costs before and after it, in braking and speeding up, is put down to that leg."""
    ways, found, alone = layout.ways[index], dict[Leg, LegTime](), _alone(layout, index)
    for leg in (*ways.main_legs[:1], *ways.legs):
        if leg in found:
            continue
        path = leg.onward()
        while path[0].before:
            path.insert(0, next((each for each in path[0].before if each in found), path[0].before[0]))
        measured = _run(alone.copy(), index, path)
        lost_s = sum(time.duration_s - found[each].duration_s for each, time in measured.items() if each in found)
        found = measured | found
        if leg in measured:
            found[leg] = found[leg]._replace(duration_s=max(found[leg].duration_s + lost_s, 1.0))
    return found


def _alone(layout: Layout, index: int) -> Simulation:
    simulation = Simulation(layout.model, groups=())
    world, routes = simulation.world, simulation.world.routes.copy()
    routes["diversion_for"] = world.first_zones[:] = NONE
    simulation.world = world._replace(routes=routes, closures=world.closures[:0])
    world.trains["inactive"] = np.arange(len(world.trains)) != index
    world.trains["creation_time"], world.trains["keeps_platform"], world.calls["departure"] = 0.0, False, math.nan
    world.trains["performance_delayed"] = world.trains["performance"]
    simulation.clock["route_mode"], simulation.clock["end_time"], simulation.clock["is_unguarded"] = AUTOMATIC, 0, True
    simulation.start_at(0.0)
    simulation.clock["last_activity"] = 0.0
    simulation.sort_pending()
    return simulation


def _run(simulation: Simulation, index: int, path: list[Leg]) -> dict[Leg, LegTime]:
    ways = simulation.layout.ways[index]
    keep(simulation, [Kept(index, leg) for leg in set(ways.legs) - set(path)])
    world = simulation.world
    _, ended, _ = loop.advance(world, _LONGEST_RUN_S)
    train = world.trains[index]
    steps, calls = world.steps[train["first_step"] : train["end_step"]], world.calls[train["first_call"] :]
    if train["state"] < LEAVING or len(steps) != len(path):
        return {}
    times = [*steps["entered_at"].tolist(), ended - simulation.model.simulation.route_release_s]
    numbers = {passage: number for number, passage in enumerate(ways.passages)}

    def stop_at(passage: Passage, start: float, end: float) -> Stop:
        call = calls[numbers[passage]]
        left = min(float(call["left_at"]), end)
        return Stop(numbers[passage], max(float(call["arrived_at"]) - start, 0.0), end - left)

    stops = [
        tuple(stop_at(each, start, end) for each in leg.passages if calls["stops"][numbers[each]])
        for leg, start, end in zip(path, times, times[1:], strict=False)
    ]
    dwells_s = [sum(calls["left_at"][s.call] - calls["arrived_at"][s.call] for s in each) for each in stops]
    speeds_ms = [
        max(leg.length_m / max(end - start - (dwell_s if dwell_s < NEVER else 0), 1.0), _CRAWL_MS)
        for leg, start, end, dwell_s in zip(path, times, times[1:], dwells_s, strict=False)
    ]
    found = {}
    for place, leg in enumerate(path):
        entry_ms = min(speeds_ms[max(place - 1, 0) : place + 1])
        exit_ms = min(speeds_ms[place : place + 2])
        found[leg] = LegTime(max(times[place + 1] - times[place], 0.0), stops[place], entry_ms, exit_ms)
    return found


def approach_s(speed_ms: float, braking_ms2: float) -> float:
    """For how long before a signal its route must be set, so that the train need not brake."""
    return braking_distance_m(speed_ms, braking_ms2) / speed_ms
