"""SUMO behind OTD. The adapter is proved here, before any policy is judged by it."""

import json
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import groupby, pairwise

import pytest
from event_checks import check_driving, check_limits_at_the_head, check_vehicles
from networks import random_model, random_network
from policy_cases import CASES, model_of, run_case
from railways import STOCK, catching_up, course, line, named, network, time_of
from wire import OTBRIDGE, over_tcp

import otbridge
from otbridge import Group, InputError, load_model, parse_time, simulate
from otbridge import commands as c
from otbridge.engine.conformance.reports import INSTANT_ROUTES
from otbridge.simulator.engines import Simulator
from otbridge.simulator.sumo.simulation import SumoSimulation


def run(model, *commands, at="1:00:05", seed=0, every_s=1):
    """The events of a run in which the commands are given at one time, and the simulation."""
    events, commands = [], list(commands)
    with closing(SumoSimulation(model, seed, set(Group))) as simulation:
        while not simulation.finished:
            happened = simulation.run(simulation.time + 1)
            events += happened
            for event in named(happened, "trainCreated"):
                simulation.apply(c.SetSendPositionReports(train_id=event.train_id, flag=True, time=every_s))
            while commands and simulation.time >= parse_time(at):
                simulation.apply(commands.pop(0))
    return events, simulation


def check_sections(model, events):
    inside = {}
    for event in events:
        section = getattr(event, "infra_part_id", None)
        if event.name == "infraPartEntry" and section not in model.signalling.shared_sections:
            assert inside.setdefault(section, event.train_id) == event.train_id, event
        elif event.name == "infraPartReleased":
            inside.pop(section, None)
    assert inside == {}


def check_calls(model, events):
    for each in model.courses:
        stations = (event.station_id for event in events if event.train_id == each.id and hasattr(event, "station_id"))
        assert [name for name, _ in groupby(stations)] == [entry.station for entry in each.timetable]


@pytest.mark.parametrize("draw", [random_model, random_network])
def test_random_railways_run_safely(draw):
    finished = 0
    for seed in range(1, 9):
        model = draw(random.Random(seed))
        events, simulation = run(model, seed=seed, every_s=3)
        assert simulation.ignored == {}
        check_sections(model, events)
        (check_driving if draw is random_model else check_limits_at_the_head)(model, events)
        if not simulation.deadlock:
            finished += 1
            check_calls(model, events)
            check_vehicles(model, {each.id: named_train(events, each.id) for each in model.courses})
    assert finished >= 5


def named_train(events, train):
    return [event for event in events if event.train_id == train]


@pytest.mark.parametrize("name", ["branch", "terminus", "metro-turnback", "napajedla", "signalling"])
def test_bundled_scenarios_run_safely_to_the_end(name):
    model = load_model(name).with_route_mode("automatic")
    events, simulation = run(model, seed=2, every_s=20)
    assert (simulation.deadlock, simulation.ignored) == ([], {})
    check_sections(model, events)
    check_limits_at_the_head(model, events)
    check_calls(model, events)


def running_s(visits):
    return sum(later.reached - earlier.left for earlier, later in pairwise(visits))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"along": {"gradients": [[0, 14], [8, -10], [15, 5]]}},
        {"along": {"speeds": [[0, 160], [3.3, 40], [4.1, 100]]}},
        {"slow_orders": [{"speed_kmh": 30, "km": [13, 14]}]},
        {"halts": [{"train": "T", "km": 5, "duration_s": 100}]},
    ],
    ids=["level", "gradients", "limits", "slow order", "halt"],
)
@pytest.mark.parametrize("stock", STOCK)
def test_a_lone_train_takes_the_same_time_and_energy_on_both_simulators(stock, keys):
    model = line(course("T", stock, stops="B C"), **keys)
    ours, theirs = (simulate(model, engine=engine).runs[0] for engine in Simulator)
    assert running_s(theirs.visits) == pytest.approx(running_s(ours.visits), rel=0.02)
    assert theirs.simulator["energy_kwh"] == pytest.approx(ours.simulator["energy_kwh"], rel=0.03)


def test_a_seed_gives_the_same_delays_on_both_simulators():
    ours, theirs = (simulate("metro", seed=4, engine=engine).runs[0] for engine in Simulator)
    entry_delays = [[train.entry_delay_s for train in each.trains] for each in (ours, theirs)]
    assert any(entry_delays[0]) and entry_delays[1] == pytest.approx(entry_delays[0], abs=2)
    assert theirs.metrics["weighted_lateness_min"] == pytest.approx(ours.metrics["weighted_lateness_min"], rel=0.1)


def test_no_reservation_is_reported():
    events, _ = run(line(course("T")))
    assert named(events, "routeEntry") and not named(events, "routeReserved")


def allowing(model, but=()):
    graphs = {each.id: model.route_graph(each) for each in model.courses}
    return [
        c.SetRouteAllowed(train_id=train, route_id=route, time=but.get(route) if but else None)
        for train, graph in graphs.items()
        for route in graph.route_ids
    ]


@pytest.mark.parametrize("place", [3, 7, 8, 9])
def test_a_barred_route_is_not_entered(place):
    """On plain line, at a home signal and at an exit signal."""
    model = line(course("T", "fast", stops=""), simulation={"route_mode": "allowed"})
    use = model.route_graph(model.courses[0]).main_route_uses[place]
    barred = {each.route: parse_time("1:20") for each in use.before[0].next}
    events, _ = run(model, *allowing(model, barred))
    (entered,) = [event.time for event in named(events, "routeEntry") if event.route_id in barred]
    assert 0 <= entered - parse_time("1:20") <= 3
    assert len(named(events, "trainStopped")) == 1


def test_a_bar_that_is_repeated_on_the_braking_curve_still_holds():
    model = line(course("T", "fast", stops=""), simulation={"route_mode": "allowed"})
    route = model.route_graph(model.courses[0]).main[4]
    again = [c.SetRouteDisallowed(train_id="T", route_id=route, time=3600 + second) for second in range(10, 400, 3)]
    events, _ = run(model, *allowing(model, {route: parse_time("1:20")}), *again)
    assert time_of(events, "routeEntry", route_id=route) >= parse_time("1:20")


def test_a_held_train_stays_and_does_not_keep_out_the_train_that_passes():
    model = catching_up()
    events, _ = run(model, c.SetDwellTime(train_id="Os 1", station_id="B", time=900))
    assert time_of(events, "trainDeparture", station_id="B") >= time_of(events, "trainArrival", station_id="B") + 900
    assert time_of(events, "trainDeleted", train_id="Ex 2") < time_of(events, "trainDeparture", station_id="B")
    assert not named(events, "trainStopped", train_id="Ex 2")


def test_a_train_waits_for_its_departure_command():
    wait, go = c.SetWaitForDepartureCommand(train_id="T", flag=True), c.SetDepartureCommand(train_id="T", time=5000)
    events, _ = run(line(course("T")), wait, go)
    assert time_of(events, "trainDeparture", station_id="B") == pytest.approx(5000, abs=1)


def reports_in(events, route):
    return named(events, "trainPositionReport", route_id=route)


def stretch(route):
    return {"start_route_id": route, "start_route_offset": 0, "end_route_id": route, "end_route_offset": 9999}


def test_commanded_limits_are_kept():
    model = line(course("T", "fast", stops=""))
    route = model.route_graph(model.courses[0]).main[4]
    events, _ = run(model, c.SetPositionSpeed(train_id="T", speed=40, **stretch(route)))
    assert {report.speed for report in reports_in(events, route)} == {40}
    events, _ = run(model, c.SetRequestedSpeed(train_id="T", speed=55))
    assert max(report.speed for report in named(events, "trainPositionReport")) == 55


def test_a_coasting_train_is_slowed_by_its_resistance_alone():
    model = line(course("T", "fast", stops=""))
    route = model.route_graph(model.courses[0]).main[4]
    events, _ = run(model, c.SetPositionCoasting(train_id="T", **stretch(route)))
    for report in reports_in(events, route)[2:]:
        drag_ms2 = model.rolling_stock["fast"].acceleration_ms2(report.speed, 0, 0)
        assert report.acceleration == pytest.approx(drag_ms2, abs=0.002)


def test_opposing_trains_cross_in_a_loop_and_fleets_leave_a_track():
    ups = [course(f"U{n}", start=3600 + 60 * n, via="A B C D", stops="B C") for n in range(3)]
    downs = [course(f"D{n}", start=3600 + 60 * n, via="D C B A", stops="C B") for n in range(3)]
    model = network(*ups, *downs, lines=[("A 0 B 6 C 12 D 18", 1)], tracks={"A": 3, "D": 3})
    events, simulation = run(model)
    assert simulation.deadlock == []
    check_sections(model, events)


def test_a_deadlock_ends_the_run_with_who_waits():
    model = line(course("T"), simulation={"route_mode": "allowed"})
    first = model.route_graph(model.courses[0]).main[0]
    _, simulation = run(model, c.SetRouteAllowed(train_id="T", route_id=first))
    assert simulation.deadlock == [f"T, in route {first}, waits for its next route to be permitted or opened"]


@pytest.mark.parametrize(
    ("case", "mode"),
    [(case, "allowed") for case in CASES]
    + [("overtake", "automatic"), ("overtake", "reserved"), ("depart", "reserved")],
)
def test_each_bundled_policy_has_its_effect(case, mode):
    ours, plain = run_case(case, mode), simulate(model_of(case, mode), engine="sumo").runs[0]
    theirs = simulate(model_of(case, mode), CASES[case][1], engine="sumo").runs[0]
    assert [warning for warning in theirs.warnings if "no routeReserved" not in warning] == [INSTANT_ROUTES]
    assert theirs.metrics["finished_trains"] == theirs.metrics["trains"]
    assert theirs.metrics["overtakings"] == ours.metrics["overtakings"]
    assert (theirs.visits == plain.visits) == (ours.visits == run_case(case, mode, with_policy=False).visits)


def test_a_forecast_leaves_out_the_times_to_release_and_set_a_route_where_they_are_zero():
    def lifted(engine):
        decisions = simulate("junction", "approach", seed=1, engine=engine).runs[0].decisions
        return next(each.time for each in decisions if each.train == "Train 4" and each.action == "lift cap")

    # The crossing is free at 08:14:11 on SUMO. Our simulator then takes 5 s to release the route and 6 s to set one.
    assert (lifted("sumo"), lifted("bundled")) == (parse_time("08:14:10"), parse_time("08:14:20"))


async def test_a_run_over_tcp_equals_the_run_in_process():
    live = await over_tcp(catching_up(), "overtake", simulator=Simulator.SUMO)
    assert live.runs[0].visits == simulate(catching_up(), "overtake", engine="sumo").runs[0].visits
    assert live.runs[0].metrics["overtakings"] == 1


def test_what_sumo_cannot_do_is_named_or_refused():
    model = line(course("T"), simulation={"signalling": "lineside", "overlap_m": 100, "route_setting_s": 9})
    warnings = " ".join(simulate(model, engine="sumo").runs[0].warnings)
    assert all(words in warnings for words in ("no distant signals", "no overlaps", "route_setting_s"))
    _, simulation = run(
        model, c.SetPerformance(train_id="T", performance_factor_on_time=1, performance_factor_delayed=1)
    )
    assert list(simulation.ignored) == ["setPerformance has no effect: SUMO does not have this command."]
    with pytest.raises(InputError, match="SUMO cannot have the quirk 'bars-ignored'"):
        simulate(model, engine="sumo", quirks="bars-ignored")
    with pytest.raises(InputError, match="The engines are: bundled, sumo"):
        simulate(model, engine="summo")


def test_without_the_extra_the_message_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    with pytest.raises(InputError, match=r'pip install "\.\[sumo\]"'):
        simulate(catching_up(), engine="sumo", record=tmp_path / "run.jsonl")
    assert not list(tmp_path.iterdir())


def test_threads_take_turns_and_a_failed_run_frees_sumo():
    def fail(event):
        if event.name == "trainArrival":
            raise TimeoutError

    model = catching_up()
    with pytest.raises(TimeoutError):
        simulate(model, engine="sumo", observers=[fail])
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: simulate(model, engine="sumo").runs[0].visits, range(2))
    assert first == second != []


def test_the_fixture_and_compare_take_the_engine(run_policy):
    assert run_policy(catching_up(), "overtake", engine="sumo").metrics["overtakings"] == 1
    compared = otbridge.compare(catching_up(), ["overtake"], replications=2, engine="sumo")
    assert "These runs were on SUMO." in compared.verdict


def test_workers_run_on_sumo_and_a_run_can_be_repeated(tmp_path):
    def output(*arguments):
        done = subprocess.run([*OTBRIDGE, *arguments, "--json"], capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    flags = ["--arm", "approach", "-n", "1", "--workers", "2", "--out", "results", "--no-report"]
    compared = output("compare", "junction", "--engine", "SUMO", *flags)
    (again,) = output("rerun", "results", "--arm", "approach", "--seed", "1")["runs"]
    lateness = simulate("junction", "approach", seed=1, engine="sumo").runs[0].metrics["weighted_lateness_min"]
    assert compared["engine"] == "sumo"
    assert compared["arms"][1]["metrics"]["weighted_lateness_min"]["mean"] == pytest.approx(lateness, abs=0.01)
    assert again["metrics"]["weighted_lateness_min"] == lateness


@pytest.mark.parametrize("start", ["0:58", "1:02"])
def test_two_trains_that_need_the_same_track_of_a_larger_station_do_not_shut_each_other_in(start):
    """The second train appears on the track before the first sets out for it, or after."""
    only = {"B": {"tracks": ["1"]}}
    arriving = course("In", via="A B", stops="B", at=only)
    leaving = course("Out", start="1:06", via="B A", stops="A", at=only, appears_before_s=3960 - parse_time(start))
    later = course("Any track", start="2:00", via="A B", stops="B")
    model = network(arriving, leaving, later, lines=[("A 0 B 8", 1)], tracks=3, simulation={"start": "0:55"})
    assert run(model)[1].deadlock == []
