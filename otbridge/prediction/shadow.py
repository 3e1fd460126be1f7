"""Builds a simulation from the traffic picture, and so from nothing that OTD has not revealed."""

from collections.abc import Collection, Mapping

import numpy as np

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.railway import Model
from otbridge.otd.message import Group
from otbridge.prediction.kernel.placing import load_placing, place, rebook
from otbridge.prediction.shadow_intents import apply_intents
from otbridge.simulator.build.arrays import CompiledModel
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import AUTOMATIC, GONE, NEVER, OUTSIDE, PENDING, RUNNING, World
from otbridge.simulator.simulation import Simulation
from otbridge.simulator.studies.conflicts import SignalWait, signal_waits
from otbridge.support.jit.records import NONE


class Forecast:
    """A simulation from the traffic picture, with no further delays. It heeds other policies' intents."""

    def __init__(self, traffic: Traffic, horizon_s: float) -> None:
        self.signal_waits: list[SignalWait] = signal_waits(simulation_from(traffic), traffic.time + horizon_s)
        """Each wait for a route that another train has, in the order in which they end."""

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        world = Simulation(model, groups=()).world
        loop.advance(world, 0.0)
        load_placing(world)


SafePlaces = Mapping[int, Mapping[int, tuple[int, int]]]
"""By train and by its last reserved route use, as rows: the safe place and the chain that it had booked in an earlier
shadow.
"""


def simulation_from(
    traffic: Traffic,
    groups: Collection[Group] = (),
    safe_places: SafePlaces | None = None,
    only: Collection[str] | None = None,
) -> Simulation:
    """The run from now on with no further delays and automatic routes, under the other policies' intents.

    An overdue train enters when the picture expects it. With `only`, the other courses do not run.
    """
    simulation = Simulation(traffic.model, groups=())
    simulation.start_at(traffic.time)
    simulation.settings["route_mode"], simulation.clock["last_activity"] = AUTOMATIC, traffic.time
    trains, known = simulation.world.trains, simulation.layout.trains
    if only is None:
        only = known
    else:
        trains["state"][[name not in only for name in known]] = GONE
    for train in traffic.all_trains:
        if train.id in only and train.id in known:
            _take_over(simulation, traffic, train)
    _allow_for_absent_trains(simulation, traffic)
    running = sorted(
        (each for each in traffic.trains.values() if each.id in only and each.id in known), key=_last_seen_at_a_station
    )
    _wish_for_safe_places(simulation, safe_places or {})
    rebook(simulation.world, np.array([known[each.id] for each in running], np.int32))
    apply_intents(simulation, traffic, traffic.others_intents())
    simulation.send_groups(groups)
    return simulation


def _allow_for_absent_trains(simulation: Simulation, traffic: Traffic) -> None:
    """Take out the trains that are not to come, and put off those that are overdue."""
    trains, known = simulation.world.trains, simulation.layout.trains
    is_in_doubt = trains["due_time"] < traffic.time
    is_in_doubt[[known[name] for name in traffic.plan_changes.cancelled if name in known]] = True
    for index in np.flatnonzero(is_in_doubt & (trains["state"] == PENDING)):
        train, course = trains[index], traffic.model.courses[index]
        if not traffic.is_to_come(course):
            train["state"] = GONE
        elif further_s := traffic.further_delay_s(course):
            train["creation_time"], train["spec"]["predecessor"] = traffic.time + further_s, NONE
            train["entry_delay_s"] = train["creation_time"] - train["due_time"]
            train["spec"]["late_mean_s"], train["spec"]["late_cap_s"] = (
                further_s,
                NEVER,
            )  # for runs that draw its delay afresh
    simulation.sort_pending()


def _wish_for_safe_places(simulation: Simulation, safe_places: SafePlaces) -> None:
    for index, by_route_use in safe_places.items():
        train = simulation.world.trains[index]
        if train["state"] == RUNNING:
            last_route_use = simulation.world.steps["route_use"][train["path"]["end_step"] - 1]
            train["guard"]["wanted_safe_place"], train["guard"]["wanted_chain"] = by_route_use.get(
                last_route_use, (NONE, 0)
            )


def _last_seen_at_a_station(train: Train) -> float:
    """Of two trains, the one that set out or arrived first has booked first."""
    visit = train.visits[-1] if train.visits else None
    return (visit and (visit.left or visit.reached)) or train.first_seen


def _take_over(simulation: Simulation, traffic: Traffic, train: Train) -> None:
    index, world = simulation.layout.trains[train.id], simulation.world
    record = world.trains[index]
    record["delay_s"], record["entry_delay_s"] = train.delay_s, train.entry_delay_s or 0.0
    record["inactive"] = False  # it runs, even if the model has it before the start
    if train.deleted is not None or (train.visits and train.route_use is None):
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
    if train.route_use is None:
        record["state"], record["vehicle_ready"] = OUTSIDE, train.vehicle_ready
        record["platform"] = _inherited_track(simulation, traffic, train)
        record["has_inherited"] = record["platform"] != NONE
        return
    record["state"], record["speed_ms"] = RUNNING, 0 if train.stands else (train.speed_kmh or 0) / 3.6
    path = _held_path(train, train.route_use)
    behind_m = sum(route_use.length_m for route_use in path[: path.index(train.route_use)])
    route_uses = np.array([record["spec"]["first_route_use"] + route_use.number for route_use in path], np.int32)
    place(world, index, route_uses, float(behind_m + traffic.offset_m(train)))


def _next_call(simulation: Simulation, train: Train, first: int, end: int) -> int:
    """Fill in the calls that lie behind the train, and return the one after them."""
    calls = simulation.world.calls
    listed = first + np.flatnonzero(calls["listed"][first:end])
    done = listed[: max(train.progress, int(train.route is not None and train.station is None))]
    visits = {train.place(visit.call): visit for visit in train.visits}
    for place_in_timetable, number in enumerate(done.tolist()):
        visit = visits.get(place_in_timetable)
        times = (visit.reached, visit.left) if visit else (None, None)
        calls["arrived_at"][number], calls["left_at"][number] = (-NEVER if time is None else time for time in times)
    if train.station is not None and len(done) < len(listed):
        return int(listed[len(done)])
    return min(int(done[-1]) + 1, end - 1) if len(done) else int(first)


def _inherited_track(simulation: Simulation, traffic: Traffic, train: Train) -> int:
    previous = traffic.model.previous_course(train.course)
    before = traffic.train(previous.id) if previous else None
    track = (
        before.route_graph.final_track(before.route_use) if before and before.route_graph and before.route_use else None
    )
    return simulation.layout.sections.get(track or "", NONE)


def _held_path(train: Train, head: RouteUse) -> list[RouteUse]:
    """Its route uses, as far as they join up with the one that its head is in."""
    ahead = train.routes_ahead() if head.route in train.routes else train.routes
    onward, behind = (
        [each for each in ahead if each != head.route],
        [each for each in train.routes if each != head.route],
    )
    path = [head]
    while route_use := next((route_use for route_use in path[-1].next if route_use.route in onward), None):
        onward.remove(route_use.route)
        behind.remove(route_use.route)
        path.append(route_use)
    while route_use := next((route_use for route_use in path[0].before if route_use.route in behind), None):
        behind.remove(route_use.route)
        path.insert(0, route_use)
    return path


def path_of(layout: CompiledModel, world: World, index: int) -> list[RouteUse]:
    """The route uses that the train has reserved so far."""
    train, route_uses = world.trains[index], layout.route_graph[index].route_uses
    rows = (
        world.steps["route_use"][train["path"]["first_step"] : train["path"]["end_step"]]
        - train["spec"]["first_route_use"]
    )
    return [route_uses[row] for row in rows.tolist()]
