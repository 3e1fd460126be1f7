"""Random networks, timetables and commands. Everything is checked from the emitted events and the model alone."""

import random
from itertools import groupby, pairwise

import pytest
from networks import random_network
from railways import STOCK, course
from wire import over_tcp

from otbridge import Group, simulate
from otbridge import commands as c
from otbridge.model.files.toml import build_model
from otbridge.simulator.simulation import Simulation


def random_model(rng):
    """A chain of stations joined by single or double track, with branches at either end of some."""
    names = [f"S{n}" for n in range(rng.randint(3, 6))]
    stations = {
        name: {
            "tracks": [
                {"id": str(t), "length_m": rng.choice([250, 600, 600]), **rng.choice([{}, {"direction": "both"}])}
                for t in range(1, rng.randint(1, 3) + 1)
            ]
        }
        for name in names[1:-1]
    }

    def link(low, high):
        length = rng.uniform(2, 7)
        profile = {
            "speeds": [[length / 3, rng.choice([40, 70])], [length / 2, 120]],
            "gradients": [[0, rng.uniform(-8, 8)]],
        }
        return {
            "id": low + high,
            "tracks": rng.choice([1, 1, 2]),
            "speed_kmh": 120,
            "block_m": rng.choice([400, 1500, 5000]),
            "stations": [{"id": low, "km": 0}, {"id": high, "km": length}],
            **profile,
        }

    lines = [link(*names[n : n + 2]) for n in range(len(names) - 1)]
    journeys = [names, names, names[1:], names[:-1]]
    for n in range(1, len(names) - 1):
        if rng.random() < 0.3:
            lines.append(link(names[n], f"X{n}"))
            journeys.append([*names[: n + 1], f"X{n}"])
        if rng.random() < 0.3:
            lines.append(link(f"Y{n}", names[n]))
            journeys.append([f"Y{n}", *names[n:]])
    courses = []
    for n in range(rng.randint(4, 14)):
        stock, via = rng.choice(list(STOCK)), rng.choice(journeys)[:: rng.choice([1, -1])]
        stops = "" if stock == "long" else " ".join(name for name in via if rng.random() < 0.5)
        courses.append(
            course(
                f"T{n}",
                stock,
                3600 + rng.randrange(1500),
                " ".join(via),
                30,
                stops,
                category="any",
                entry_speed_kmh=rng.choice([0, 100]),
            )
        )
    closures = [
        {
            "between": [place["id"] for place in each["stations"]],
            "track": rng.choice([1, 2]),
            "start": 3900,
            "end": 5400,
        }
        for each in lines
        if each["tracks"] == 2 and rng.random() < 0.3
    ]
    delay = {"probability": 0.5, "mean_s": 100}
    settings = {"step_s": rng.choice([0.5, 1, 1, 2]), "run_out_s": 86400}
    return build_model(
        {
            "simulation": settings,
            "categories": {"any": {"entry_delay": delay, "dwell_delay": delay}},
            "rolling_stock": STOCK,
            "stations": stations,
            "lines": lines,
            "courses": courses,
            "closures": closures,
        }
    )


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


def check_driving(model, events):
    paths, cleared, last = {}, {}, {}
    for event, clears in clearing_times(model, events):
        train = getattr(event, "train_id", None)
        if event.name == "routeReserved":
            cleared[train, event.route_id] = clears
        elif event.name == "routeEntry":
            if train in paths:
                assert event.time >= cleared[train, event.route_id], f"signal overrun: {event}"
                assert event.route_id in model.routes[paths[train][-1]].next
            paths.setdefault(train, []).append(event.route_id)
        elif event.name == "trainPositionReport":
            stock = model.stock_of(model.course_by_id[train])
            routes = [model.routes[each] for each in paths[train][: paths[train].index(event.route_id) + 1]]
            assert 0 <= event.route_offset <= routes[-1].length + 0.1
            head_m, start_m = sum(route.length for route in routes[:-1]) + event.route_offset, 0
            for route in routes:
                for (from_m, limit), to_m in zip(
                    route.speeds, [*(at for at, _ in route.speeds[1:]), route.length], strict=True
                ):
                    if start_m + from_m < head_m - 0.1 and start_m + to_m > head_m - stock.length_m + 0.1:
                        assert event.speed <= min(limit, stock.max_speed_kmh) + 0.05, f"limit overrun: {event}"
                start_m += route.length
            if train in last:
                before_m, before = last[train]
                assert (
                    -0.1 <= head_m - before_m <= (max(event.speed, before.speed) / 3.6 + 2) * (event.time - before.time)
                ), f"jump: {event}"
                assert event.acceleration >= -2.01
            last[train] = (head_m, event)


@pytest.mark.parametrize("seed", range(1, 81))
def test_random_railways_run_safely_to_the_end(seed):
    model, deadlock, events, removed = random_run(seed)
    assert deadlock == []
    check_sections(model, events)
    check_driving(model, events)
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


def check_signals_and_limits(model, events):
    """For trains that may change ends, whose heads jump."""
    cleared, started = {}, set()
    for event, clears in clearing_times(model, events):
        if event.name == "routeReserved":
            cleared[event.train_id, event.route_id] = clears
        elif event.name == "routeEntry":
            assert event.train_id not in started or event.time >= cleared.pop((event.train_id, event.route_id)), event
            started.add(event.train_id)
        elif event.name == "trainPositionReport":
            route = model.routes[event.route_id]
            assert 0 <= event.route_offset <= route.length + 0.1
            assert event.speed <= [limit for at, limit in route.speeds if at < max(event.route_offset, 0.1)][-1] + 0.05


def check_vehicles(model, own):
    for rotation in model.rotations:
        for arriving, leaving in pairwise(rotation.courses):
            arrival = [event.time for event in own[arriving] if event.name == "trainArrival"][-1]
            start = next(event for event in own[leaving] if event.name == "routeEntry")
            last_route = [event.route_id for event in own[arriving] if event.name == "routeEntry"][-1]
            assert start.time >= arrival + rotation.turnround_s
            assert model.routes[start.route_id].from_track == model.routes[last_route].stations[-1].track


@pytest.mark.parametrize("seed", range(1, 81))
def test_random_networks_of_any_shape_run_safely_to_the_end(seed):
    model, deadlock, events, removed = random_run(seed, random_network)
    assert deadlock == []
    check_sections(model, events)
    check_signals_and_limits(model, events)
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
