"""Physics, networks, incidents, delays and copies."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from railways import STOCK, catching_up, course, line, named, run, time_of

import otbridge
from otbridge import Policy
from otbridge.model.files.toml import build_model
from otbridge.prediction.forecast import shadow_of
from otbridge.simulator.delays import entry_delay_s
from otbridge.simulator.simulation import Simulation

LOOP = [{"id": "1"}, {"id": "2"}]


def running_times(path):
    script = Path(__file__).parents[2] / "benchmarks" / "running_times.py"
    output = subprocess.run([sys.executable, script, path], capture_output=True, check=True, text=True).stdout
    return [case["running_time_s"] for case in json.loads(output.splitlines()[-1])["cases"]]


def test_running_times_are_within_one_percent_of_trainruns(shared_file):
    path = shared_file("running-times.json")
    assert running_times(path) == pytest.approx(
        [case["running_time_s"] for case in json.loads(path.read_text())["cases"]], rel=0.01
    )


def test_running_times_follow_from_constant_forces(tmp_path):
    train = {
        "length_m": 200,
        "mass_t": 100,
        "rotating_mass_factor": 1,
        "max_speed_kmh": 72,
        "braking_ms2": 0.4,
        "resistance_n": {"a": 0},
        "tractive_effort_kmh_n": [[0, 50000]],
    }
    paths = {
        "level": [[0, 160, 0], [10000, 160, 0]],
        "uphill": [[0, 160, 25.493], [10000, 160, 0]],
        "limit": [[0, 160, 0], [4000, 36, 0], [5000, 160, 0], [10000, 160, 0]],
    }
    (tmp_path / "cases.json").write_text(json.dumps({"trains": {"t": train}, "paths": paths}))
    level = 10000 / 20 + 20 / 0.5 / 2 + 20 / 0.4 / 2
    limit_costs = 1200 / 10 - 1200 / 20 + (10 / 0.4 + 10 / 0.5) / 4
    assert running_times(tmp_path / "cases.json") == pytest.approx([level, level + 20, level + limit_costs], abs=1.1)


def test_energy_is_the_kinetic_energy_plus_the_work_against_resistance():
    stock = {"slow": STOCK["slow"] | {"resistance_n": {"a": 3000}, "rotating_mass_factor": 1}}
    simulation = Simulation(line(course("Os 1", via="A C"), places={"A": 0, "C": 20}, rolling_stock=stock))
    simulation.run()
    assert simulation.energy_kwh()["Os 1"] == pytest.approx(
        (150e3 * (80 / 3.6) ** 2 / 2 + 3000 * 20e3) / 3.6e6, rel=0.002
    )


def test_derived_times_are_the_undisturbed_run_plus_the_supplement():
    (tight,), (padded,) = (
        line(course("Os 1"), simulation={"supplement_percent": percent}).courses for percent in (0, 10)
    )
    assert {event.delay for event in run(line(course("Os 1"))) if hasattr(event, "delay")} == {0}
    assert padded.timetable[-1].departure - 3660 == pytest.approx(1.1 * (tight.timetable[-1].departure - 3660), abs=1)


def test_routes_take_their_setting_and_release_times():
    model = line(
        course("Os 1"),
        course("Os 2", start="1:00:01"),
        simulation={"route_setting_s": 40, "route_release_s": 20},
        halts=[{"train": "Os 1", "km": 2, "duration_s": 300}],
    )
    events = run(model)
    second = named(events, "routeEntry", train_id="Os 1")[1].route_id
    left, entered = (
        time_of(events, "routeExit", train_id="Os 1", route_id=second),
        time_of(events, "routeEntry", train_id="Os 2", route_id=second),
    )
    assert entered == left + 20 + 40


def test_a_train_takes_another_track_but_not_one_that_is_too_short():
    def second_waits(stock):
        events = run(line(course("Os 1", dwell_s=900), course("T 2", stock, "1:04")))
        return time_of(events, "trainArrival", train_id="T 2") > time_of(
            events, "trainDeparture", train_id="Os 1", station_id="B"
        )

    assert (second_waits("slow"), second_waits("long")) == (False, True)


def test_crossing_moves_in_a_throat_exclude_each_other_and_parallel_ones_do_not():
    def worst_delay(track):
        tracks = [{"id": "1", "direction": "both"}, {"id": "2", "direction": "both"}, {"id": "4"}]
        up, down = (
            course("Os 1", at={"B": {"tracks": track}}),
            course("Os 2", via="B A", start="1:07", at={"B": {"tracks": "2"}}),
        )
        return max(event.delay for event in run(line(up, down, tracks=tracks)) if hasattr(event, "delay"))

    assert worst_delay("1") == 0 < worst_delay("4")


def test_opposing_trains_cross_in_the_loop():
    events = run(line(course("Os 1"), course("Os 2", via="C B A", start="1:05"), tracks=LOOP, line_tracks=1))
    assert (
        time_of(events, "trainDeparture", train_id="Os 1", station_id="B")
        > time_of(events, "trainArrival", train_id="Os 2") - 60
    )
    assert time_of(events, "trainDeparture", train_id="Os 2", station_id="C") == 3900
    assert len(named(events, "trainPass", station_id="A") + named(events, "trainPass", station_id="C")) == 2


def test_explicit_routes_with_no_direction_are_kept_out_of_a_deadlock_too():
    def routes(way, blocks, start, end):
        return {
            f"{way}{n}": {"sections": [[block, 2000]], "next": [f"{way}{n + 1}"][: 2 - n]}
            | [{"from_station": start}, {}, {"stations": [{"station": end, "offset_m": 2000}]}][n]
            for n, block in enumerate(blocks)
        }

    courses = [course("1", via="A C"), course("2", via="C A")]
    simulation = Simulation(
        build_model(
            {
                "rolling_stock": STOCK,
                "routes": routes("up", "xyz", "A", "C") | routes("down", "zyx", "C", "A"),
                "courses": courses,
            }
        )
    )
    events = simulation.run()
    assert not simulation.deadlock
    assert time_of(events, "trainDeparture", train_id="2") > time_of(events, "trainDeleted", train_id="1")


def test_a_closed_track_is_worked_over_the_other_in_both_directions():
    places = {"A": 0, "B": 6, "C": 12, "D": 18}
    ups = [course(f"U{n}", start=3600 + 1500 * n, via="A B C D") for n in range(3)]
    closure = {"between": ["B", "C"], "track": 1, "start": "1:20", "end": "1:45"}
    model = line(*ups, course("D1", start="1:24", via="D C B A"), places=places, closures=[closure])
    events = run(model)
    wrong_line = [e.train_id for e in named(events, "routeEntry") if model.routes[e.route_id].diversion_for]
    assert wrong_line == ["U1"]
    assert (
        time_of(events, "trainDeparture", train_id="U1", station_id="B")
        > time_of(events, "trainPass", train_id="D1", station_id="C") + 200
    )
    assert len(named(events, "trainDeleted")) == 4


def test_a_slow_order_and_a_halt_cost_what_they_should():
    def exit_delay(**incidents):
        return named(run(line(course("Os 1", stops=""), **incidents)), "trainPass")[-1].delay

    order = {"km": [2, 4], "speed_kmh": 40}
    assert exit_delay(slow_orders=[order]) == pytest.approx(2100 / (80 / 3.6) + 10, abs=5)
    assert exit_delay(slow_orders=[order | {"start": "2:00"}]) == 0
    assert exit_delay(halts=[{"train": "Os 1", "km": 3, "duration_s": 1200}]) == pytest.approx(1200 + 36, abs=5)


def test_delays_follow_the_thesis_and_are_the_same_whatever_the_policy_does(pardubice):
    delays = [entry_delay_s(pardubice, pardubice.course_by_id["Os 5002"], seed) for seed in range(1, 6001)]
    late = [delay for delay in delays if delay]
    assert (len(late) / 6000, sum(late) / len(late)) == (pytest.approx(0.33, abs=0.02), pytest.approx(270, rel=0.07))

    def creations(*policies):
        events = []
        otbridge.simulate(pardubice, policies, seed=3, observers=[events.append])
        return named(events, "trainCreated")

    assert creations() == creations("overtake")


def test_a_copy_runs_on_alike_and_apart(pardubice):
    original = Simulation(pardubice, 5)
    original.run(27000)
    same, changed = original.copy(), original.copy()
    changed.apply(otbridge.commands.RemoveTrain(train_id="Os 5010"))
    assert changed.run() != same.run() == original.run()


@pytest.mark.parametrize("single_track", [False, True])
def test_a_simulation_built_from_the_picture_foresees_the_run(single_track):
    opposing = line(
        *(course(f"T{n}", start=3600 + 200 * n, via=["A B C", "C B A"][n % 2]) for n in range(4)),
        tracks=LOOP,
        line_tracks=1,
        simulation={"deadlock_guard": "full"},
    )
    forecasts = []

    class Foresee(Policy):
        def on_tick(self, traffic, control):
            if traffic.time % 60 == 0:
                shadow = shadow_of(traffic)
                unfinished, _ = shadow.trains_by(math.inf)
                shadow.run_until(math.inf)
                forecasts.append({shadow.train_ids[index]: shadow.train(index).visits()[-1] for index in unfinished})

    run = otbridge.simulate(opposing if single_track else catching_up(), Foresee()).runs[0]
    actual = {(visit.train, visit.station): visit.reached for visit in run.visits}
    assert not run.failed_policies and len(forecasts) > 15
    for forecast in forecasts:
        for train, (station, reached, _) in forecast.items():
            assert reached == pytest.approx(actual[train, station], abs=12)
