"""Random networks, timetables and commands. Everything is checked from the emitted events and the model alone."""

import random
from itertools import groupby

import pytest
from event_checks import check_driving, check_limits_at_the_head, check_vehicles
from networks import random_model, random_network
from railways import STOCK
from wire import over_tcp

from otbridge import Group, simulate
from otbridge import commands as c
from otbridge.simulator.simulation import Simulation


def with_random_keys(model, rng):
    """Another signalling, mass and time of request, and brakes that depend on the speed."""
    signalling = rng.choice(
        [
            {"overlap_m": rng.choice([50, 200])},
            {"signalling": "lineside", "overlap_m": rng.choice([0, 200]), "sighting_s": rng.choice([0, 12])},
            {"signalling": "lineside", "distant_m": rng.choice([400, 1000])},
            {"signalling": "moving-block", "safety_margin_m": rng.choice([20, 100])},
            {"signalling": "moving-block"},
        ]
    )
    stock = STOCK | {"fast": STOCK["fast"] | {"braking_kmh_ms2": [[60, 0.8], [100, 0.4]]}}
    others = {"mass": rng.choice(["spread", "spread", "point"]), "route_request_s": rng.choice([0, 15, 45])}
    return model.changed(**signalling, **others, rolling_stock=stock)


def random_commands(rng, model, now):
    """Each ends by itself, so that all trains must still get through."""
    each = rng.choice(model.courses)
    train, later = {"train_id": each.id}, now + rng.uniform(1, 200)
    route, station = rng.choice(model.route_graph(each).route_ids), rng.choice(each.timetable).station
    stretch = {"start_route_id": route, "start_route_offset": 0, "end_route_id": route, "end_route_offset": 700}
    return rng.choice(
        [
            [c.SetRequestedSpeed(**train, speed=rng.choice([0, 30, 300])), c.ResetRequestedSpeed(**train, time=later)],
            [
                c.SetRequestedDeceleration(**train, deceleration=rng.choice([0.1, 2])),
                c.ResetRequestedDeceleration(**train, time=later),
            ],
            [
                c.SetEngineSwitch(**train, switch_on_off_flag=False),
                c.SetEngineSwitch(**train, switch_on_off_flag=True, time=later),
            ],
            [c.SetMovementAuthority(**train, route_id=route, route_offset=rng.uniform(0, 500), end_time=later)],
            [c.SetPositionSpeed(speed=rng.choice([0, 20, 300]), end_time=later, **stretch)],
            [c.SetPositionCoasting(**train, **stretch)],
            [c.SetPerformance(**train, performance_factor_on_time=0.7, performance_factor_delayed=1)],
            [c.SetStop(**train, station_id=station, stop_flag=rng.random() < 0.5)],
            [c.SetDwellTime(**train, station_id=station, time=rng.uniform(0, 200))],
            [rng.choice([c.SetTerminalStation(**train, station_id=station), c.RemoveTrain(**train)])],
        ]
    )


def random_run(seed, draw=random_model):
    rng = random.Random(seed)
    model = draw(rng)
    if seed % 4 > 1:
        model = with_random_keys(model, rng)
    simulation, events, removed = Simulation(model, seed, set(Group)), [], set()
    while not simulation.finished:
        happened = simulation.run(simulation.time + 40)
        events += happened
        for event in happened:
            if event.name == "trainCreated":
                simulation.apply(c.SetSendPositionReports(train_id=event.train_id, flag=True, time=3))
        for command in random_commands(rng, model, simulation.time) if seed % 2 and simulation.time < 6000 else ():
            simulation.apply(command)
            removed |= {command.train_id} if command.name in ("removeTrain", "setTerminalStation") else set()
    return model, simulation.deadlock, events, removed


def check_sections(model, events):
    holders, inside = {}, {}
    for event in events:
        section = getattr(event, "infra_part_id", None)
        if section in model.signalling.shared_sections:
            continue
        if event.name == "infraPartReserved":
            assert holders.setdefault(section, event.train_id) == event.train_id, event
        elif event.name == "infraPartEntry":
            assert (
                holders[section] == event.train_id and inside.setdefault(section, event.train_id) == event.train_id
            ), event
        elif event.name == "infraPartExit":
            assert inside.pop(section) == event.train_id
        elif event.name == "trainDeleted":
            inside = {name: train for name, train in inside.items() if train != event.train_id}
        elif event.name == "infraPartReleased":
            assert section not in inside and holders.pop(section) == event.train_id, event
    assert holders == {}


def clearing_times(model, events):
    """The routes that a train gets as it enters are clear at once."""
    entered = {}
    for event in events:
        if event.name == "routeEntry":
            entered.setdefault(event.train_id, event.time)
        elif event.name == "routeReserved":
            setting_s = 0 if event.time == entered[event.train_id] else model.simulation.route_setting_s
            yield event, event.time + setting_s
            continue
        yield event, None


def check_signals(model, events):
    cleared, started = {}, set()
    for event, clears in clearing_times(model, events):
        if event.name == "routeReserved":
            cleared[event.train_id, event.route_id] = clears
        elif event.name == "routeEntry":
            assert event.train_id not in started or event.time >= cleared.pop((event.train_id, event.route_id)), event
            started.add(event.train_id)


@pytest.mark.parametrize("seed", range(1, 81))
def test_random_railways_run_safely_to_the_end(seed):
    model, deadlock, events, removed = random_run(seed)
    assert deadlock == []
    check_sections(model, events)
    check_signals(model, events)
    check_driving(model, events)
    assert all(event.acceleration >= -2.01 for event in events if event.name == "trainPositionReport")
    for each in model.courses:
        own = [event for event in events if event.train_id == each.id]
        if each.id not in removed:
            assert [event.name for event in own if event.name in ("trainCreated", "trainDeleted")] == [
                "trainCreated",
                "trainDeleted",
            ]
            visited = dict.fromkeys(event.station_id for event in own if hasattr(event, "station_id"))
            assert list(visited) == [entry.station for entry in each.timetable]


def sections_along(model, routes):
    """Each section of a path, with its direction and with where it starts and ends."""
    start_m = 0
    for route in routes:
        for name, length_m in model.routes[route].parts(route):
            yield name, model.routes[route].direction, start_m, start_m + length_m
            start_m += length_m


def snapshots(model, seed):
    """Every four seconds: each train's report, its reserved path, and where its head is on that path."""
    simulation, paths = Simulation(model, seed, set(Group)), {}
    while not simulation.finished:
        for train in paths:
            simulation.apply(c.SetSendPositionReports(train_id=train, flag=True))
        now, reported = simulation.time, []
        for event in simulation.run(now + 4):
            if event.name == "routeReserved" or (event.name == "routeEntry" and event.train_id not in paths):
                paths.setdefault(event.train_id, []).append(event.route_id)
            elif event.name == "trainPositionReport":
                path = list(paths[event.train_id])
                behind_m = sum(model.routes[route].length for route in path[: path.index(event.route_id)])
                reported.append((event, path, behind_m + event.route_offset))
            elif event.name == "trainDeleted":
                del paths[event.train_id]
        yield reported
    assert simulation.deadlock == []


def bodies(model, reported):
    """By section: each train on it, with its direction, and how far its tail is from the section's start and end."""
    found = {}
    for report, path, head_m in reported:
        tail_m = head_m - model.length_m(model.course_by_id[report.train_id])
        for name, direction, from_m, to_m in sections_along(model, path):
            if from_m < head_m - 0.2 and to_m > tail_m + 0.2:
                found.setdefault(name, []).append((report.train_id, direction, tail_m - from_m, to_m - tail_m))
    return found


def check_margin(model, report, path, head_m, on_track):
    for name, direction, _, to_m in sections_along(model, path):
        for other, its_direction, _, before_end_m in on_track.get(name, ()) if to_m > head_m else ():
            gap_m = to_m - before_end_m - head_m
            its_m, own_m = (model.length_m(model.course_by_id[train]) for train in (other, report.train_id))
            is_behind = gap_m + its_m + own_m <= 0.2
            assert other == report.train_id or its_direction == direction
            assert other == report.train_id or is_behind or gap_m >= model.simulation.safety_margin_m - 0.7, report


def check_overlap(model, report, path, on_track):
    def is_free(overlap):
        sections = zip(sections_along(model, [overlap.route]), overlap.lengths_m, strict=False)
        return all(
            its_direction == direction and tail_m >= length_m
            for (name, direction, _, _), length_m in sections
            for _, its_direction, tail_m, _ in on_track.get(name, ())
        )

    overlaps = model.signalling.overlaps(path[-1])
    assert report.speed == 0 or not overlaps or any(map(is_free, overlaps)), report


@pytest.mark.parametrize("seed", range(1, 16))
def test_positions_show_no_train_in_the_section_overlap_or_margin_of_another(seed):
    rng = random.Random(seed)
    model = with_random_keys(random_model(rng), rng)
    shared, checked = model.signalling.shared_sections, 0
    for reported in snapshots(model, seed):
        on_track = bodies(model, reported)
        assert all(len(trains) == 1 for name, trains in on_track.items() if name not in shared), reported
        for report, path, head_m in reported:
            checked += 1
            check_overlap(model, report, path, on_track)
            if shared:
                check_margin(model, report, path, head_m, on_track)
    assert checked > 100


@pytest.mark.parametrize("seed", range(1, 81))
def test_random_networks_of_any_shape_run_safely_to_the_end(seed):
    model, deadlock, events, removed = random_run(seed, random_network)
    assert deadlock == []
    check_sections(model, events)
    check_signals(model, events)
    check_limits_at_the_head(model, events)
    own = {each.id: [event for event in events if event.train_id == each.id] for each in model.courses}
    if not removed:
        check_vehicles(model, own)
    for each in model.courses:
        if each.id not in removed:
            visited = [name for name, _ in groupby(e.station_id for e in own[each.id] if hasattr(e, "station_id"))]
            assert visited == [entry.station for entry in each.timetable]


@pytest.mark.parametrize(
    ("seed", "keys"),
    [
        (2, {"signalling": "moving-block"}),
        (5, {"route_mode": "allowed", "signalling": "lineside", "overlap_m": 200}),
        (8, {"route_mode": "reserved", "route_request_s": 40}),
    ],
)
async def test_a_random_network_runs_over_tcp_as_it_does_in_process(seed, keys):
    model = random_network(random.Random(seed)).changed(**keys)
    (in_process,), (live,) = simulate(model, seed=seed).runs, (await over_tcp(model, seed=seed)).runs
    assert live.visits == in_process.visits
    assert live.metrics["finished_trains"] == len(model.courses)


def test_the_same_seed_gives_the_same_run():
    assert random_run(3)[2] == random_run(3)[2] != random_run(5)[2]
