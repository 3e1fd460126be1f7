"""The bundled policies where trains reverse, turn round and run in rings."""

import importlib
from itertools import cycle, pairwise
from pathlib import Path

import pytest
from railways import RING, TWO_LAPS, course, line, network

import otbridge
from otbridge.engine.policy.loading import installed_policies
from otbridge.model.timetable.conflicts import planned_conflicts
from otbridge.simulator.studies.conflicts import simulated_conflicts

SCENARIOS = ["branch", "terminus", "metro-turnback"]


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_scenario_has_no_conflict_when_nobody_is_late(name):
    model = otbridge.load_model(name)
    assert [*planned_conflicts(model), *simulated_conflicts(model)] == []
    assert model.turnround_after and "invented" in model.description


NETWORKS = Path(__file__).parent / "networks"


@pytest.mark.parametrize(
    ("policy", "name", "mode"), list(zip(installed_policies(), cycle(SCENARIOS), cycle(["reserved", "allowed"])))
)
def test_each_policy_gets_every_train_through(run_policy, name, mode, policy):
    """`benchmarks/shapes.py` tries each policy on each scenario, over many seeds."""
    run = run_policy(name, policy + ":replications=1" * (policy == "lookahead"), seed=3, route_mode=mode)
    assert run.metrics["finished_trains"] == len(otbridge.load_model(name).courses)
    assert [each.name for each in run.assumptions if each.outcome == "refuted"] == []


@pytest.mark.parametrize(("seed", "mode"), [(18, "automatic"), (61, "allowed"), (104, "reserved")])
def test_closure_gives_way_where_a_held_train_blocks_the_one_that_it_waits_for(run_policy, seed, mode):
    model = otbridge.load_model(NETWORKS / f"held-train-in-the-way-{mode}.toml")
    run = run_policy(model, 'closure:between=[S0,S1],settings={same_as={any="Os"}}', seed=seed)
    assert run.metrics["finished_trains"] == len(model.courses)
    assert any("caused a circular wait" in each.reason for each in run.decisions)


def test_always_wait_gives_up_a_track_that_an_opposing_train_has(run_policy):
    both = {"dwell_s": 120, "at": {"B": {"tracks": ["1", "2"]}}}
    model = network(course("1", **both), course("2", start="1:01", via="C B A", **both), lines=[("A 0 B 8 C 16", 1)])
    run = run_policy(model, "always-wait", route_mode="allowed")
    assert run.metrics["finished_trains"] == 2 and run.metrics["mean_exit_delay_s"] < 120


def departures(run, station):
    return sorted(stop.departure for stop in run.stops if stop.station == station)


def test_depart_keeps_its_headway_past_fifty_trains(run_policy):
    places = {"A": 0, "B": 3, "C": 60}  # so that many who have left are still in the run
    courses = [course(str(n), start=3600 + 400 * (n // 2) + 130 * (n % 2), dwell_s=20) for n in range(70)]
    run = run_policy(line(*courses, places=places), "depart:station=B,headway_s=190")
    assert min(later - earlier for earlier, later in pairwise(departures(run, "B"))) >= 190


def test_depart_keeps_its_headway_at_each_call(run_policy):
    model = network(
        *(course(name, start=start, via=TWO_LAPS, stops="C") for name, start in (("1", 3600), ("2", 3720))), lines=RING
    )
    times = departures(run_policy(model, "depart:station=C,headway_s=240"), "C")
    assert len(times) == 4 and min(later - earlier for earlier, later in pairwise(times)) >= 240


def test_a_connection_is_held_at_the_call_at_which_it_is_planned(run_policy):
    lines, tracks = [*RING, ("e 0 C 8", 1)], {"C": 3}
    feeder = course("Os 2", start="1:07", via="e C", stops="C", entry_delay_s=240)
    run = run_policy(
        network(course("Os 1", via=TWO_LAPS, stops="C"), feeder, lines=lines, tracks=tracks),
        "connections:transfer_min=1",
    )
    assert min(each.time for each in run.decisions if each.action == "hold") > run.stop("Os 1", "C").departure
    assert run.stop("Os 1", "C#2").departure >= run.stop("Os 2", "C").arrival + 60
    assert run.metrics["connections_kept"] == 1


@pytest.mark.parametrize(
    "path",
    [
        "track_rules.AlwaysWait",
        "track_rules.PriorityList",
        "overtake.OvertakeParameters",
        "connection_table.ConnectionParameters",
        "closure_site.Site",
        "commitments.Commitments",
        "passing.PassingPlaces",
        "stretches.Where",
    ],
)
def test_the_classes_of_version_0_1_can_still_be_imported(path):
    module, name = path.split(".")
    assert getattr(importlib.import_module(f"otbridge_policies.{module}"), name).__name__ == name
