"""Writes trains into a simulation that starts in mid-run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otbridge.model.paths.route_graph import RouteUse
from otbridge.simulator.kernel import placing
from otbridge.simulator.kernel.records import NEVER, OUTSIDE, RUNNING
from otbridge.simulator.state import State
from otbridge.support.jit.records import NONE, Record, Records


class Placement(NamedTuple):
    """Where a train is that has been created and has not ended."""

    times_behind: Sequence[tuple[float | None, float | None]]
    """For each entry of its timetable that lies behind it: when it was reached and left, if that is known."""
    is_at_station: bool
    """Whether it stands at the next entry."""
    at_stop_since: float | None
    """For a train that stands at a station, or waits to start."""
    path: Sequence[RouteUse] = ()
    """The route uses that it holds. Empty if it has not entered its first route."""
    head_m: float = 0.0
    """From the start of that path."""
    speed_ms: float = 0.0
    vehicle_ready: float = -NEVER
    inherited_track: str | None = None
    """For a train with no path: the section on which its vehicle has arrived."""


def place_train(simulation: State, index: int, placement: Placement) -> None:
    world, clock = simulation.world, simulation.clock
    train = world.trains[index]
    world.active[clock["active_count"]] = index
    clock["active_count"] += 1
    train["next_call"] = train["next_to_locate"] = call = _fill_in_calls(world.calls, train, placement)
    if placement.at_stop_since is not None:
        train["at_stop"], world.calls["arrived_at"][call] = True, placement.at_stop_since
    if placement.path:
        train["state"], train["speed_ms"] = RUNNING, placement.speed_ms
        first = int(train["spec"]["first_route_use"])
        route_uses = np.array([first + route_use.number for route_use in placement.path], np.int32)
        placing.place(world, index, route_uses, float(placement.head_m))
    else:
        train["state"], train["vehicle_ready"] = OUTSIDE, placement.vehicle_ready
        train["platform"] = platform = simulation.compiled.sections.get(placement.inherited_track or "", NONE)
        if platform != NONE:
            placing.place(world, index, world.lists[:0], 0.0)


def _fill_in_calls(calls: Records, train: Record, placement: Placement) -> int:
    """Write the times of the calls that lie behind the train, and return the row of its next call."""
    first, end = int(train["first_call"]), int(train["end_call"])
    listed = (first + np.flatnonzero(calls["listed"][first:end])).tolist()
    done: list[int] = listed[: len(placement.times_behind)]
    for number, (reached, left) in zip(done, placement.times_behind, strict=False):
        calls["arrived_at"][number] = -NEVER if reached is None else reached
        calls["left_at"][number] = -NEVER if left is None else left
    if placement.is_at_station and len(done) < len(listed):
        return int(listed[len(done)])
    return min(done[-1] + 1, end - 1) if done else first
