"""Builds a simulation from the traffic picture, and so from nothing that OTD has not revealed."""

from collections.abc import Collection

import numpy as np

from otbridge.engine.traffic import Traffic
from otbridge.engine.train import Train
from otbridge.foresight.kernel.placing import place, rebook
from otbridge.otd.message import Group
from otbridge.simulator.kernel.records import AUTOMATIC, GONE, NEVER, OUTSIDE, PENDING, RUNNING
from otbridge.simulator.simulation import Simulation


def simulation_from(traffic: Traffic, groups: Collection[Group] = ()) -> Simulation:
    """The run from now on with no further delays, no policy and automatic routes.

    An overdue train enters at once. Halts in the model are left out, since no dispatcher could know of them.
    """
    simulation = Simulation(traffic.model, groups=(), with_halts=False)
    simulation.start_at(traffic.time)
    simulation.clock["route_mode"], simulation.clock["last_activity"] = AUTOMATIC, traffic.time
    trains, known = simulation.world.trains, simulation.layout.trains
    trains["creation_time"] -= trains["entry_delay_s"]
    trains["state"][trains["creation_time"] < traffic.start_time] = GONE  # unless seen: it ran before we came
    for train in traffic.all_trains:
        if train.id in known:
            _take_over(simulation, traffic, train)
    pending = trains["state"] == PENDING
    trains["entry_delay_s"][pending] = np.maximum(traffic.time - trains["creation_time"][pending], 0)
    trains["creation_time"][pending] += trains["entry_delay_s"][pending]
    simulation.sort_pending()
    rebook(simulation.world)
    simulation.send_groups(groups)
    return simulation


def _take_over(simulation: Simulation, traffic: Traffic, train: Train) -> None:
    index, world = simulation.layout.trains[train.id], simulation.world
    record = world.trains[index]
    record["delay_s"], record["entry_delay_s"] = train.delay_s, train.entry_delay_s or 0.0
    if train.deleted is not None or (train.visits and train.route not in simulation.layout.legs[index]):
        record["state"] = GONE
        return
    clock = simulation.clock
    world.active[clock["active_count"]] = index
    clock["active_count"] += 1
    record["next_call"] = record["next_to_locate"] = call = _next_call(
        simulation, train, record["first_call"], record["end_call"]
    )
    record["at_stop"] = train.station is not None or train.route is None
    if record["at_stop"]:
        world.calls["arrived_at"][call] = train.stood_since()
    if train.route not in simulation.layout.legs[index]:
        record["state"] = OUTSIDE
        return
    record["state"], record["speed_ms"] = RUNNING, 0 if train.stands else (train.speed_kmh or 0) / 3.6
    path = _held_path(train)
    behind_m = sum(traffic.model.routes[route].length for route in path[: path.index(train.route or "")])
    legs = np.array([simulation.layout.legs[index][route] for route in path], np.int32)
    place(world, index, legs, float(behind_m + traffic.offset_m(train)))


def _next_call(simulation: Simulation, train: Train, first: int, end: int) -> int:
    """Fill in the calls that lie behind the train, and return the one after them."""
    calls = simulation.world.calls
    listed = first + np.flatnonzero(calls["listed"][first:end])
    done = listed[: max(train.progress, int(train.route is not None and train.station is None))]
    for number, entry in zip(done.tolist(), train.timetable, strict=False):
        visit = train.visit(entry.station)
        times = (visit.reached, visit.left) if visit else (None, None)
        calls["arrived_at"][number], calls["left_at"][number] = (-NEVER if time is None else time for time in times)
    if train.station is not None and len(done) < len(listed):
        return int(listed[len(done)])
    return min(int(done[-1]) + 1, end - 1) if len(done) else int(first)


def _held_path(train: Train) -> list[str]:
    """Its routes, as far as they join up with the one that its head is in."""
    assert train.ways is not None and train.route is not None
    path, onward = [train.route], train.ways.next
    while ahead := next((route for route in onward[path[-1]] if route in train.routes), None):
        path.append(ahead)
    while behind := next((route for route in train.routes if path[0] in onward.get(route, ())), None):
        path.insert(0, behind)
    return path
