"""A train's length on gradients and at its origin, braking, and speed types. The railways follow public bug reports."""

import json
import math

import pytest
from railways import STOCK, course, line, named, run, time_of
from typer.testing import CliRunner

import otbridge
from otbridge import Group, InputError, Policy
from otbridge.cli.main import app
from otbridge.model.files.toml import save_model
from otbridge.otd.commands import SetSendPositionReports
from otbridge.planning.driving.trip import Trip

GOODS = {
    "length_m": 700,
    "mass_t": 2000,
    "max_speed_kmh": 80,
    "max_effort_kn": 300,
    "power_kw": 5000,
    "braking_ms2": 0.3,
    "resistance_n": {"a": 30000, "c": 5},
}
LONG_TRACKS = [{"id": name, "length_m": 800} for name in "312"]
SUMMIT, BANK = [[9.6, 18], [10.39, 0]], [[9, 16], [11, 0]]


def hilly(*courses, gradients=(), goods=None, along=None, simulation=None, tracks=LONG_TRACKS, **more):
    """B's exit signal is at km 10.4. No times are derived, so that a train that stalls can be loaded."""
    return line(
        *(courses or [course("G", "goods")]),
        tracks=tracks,
        along={"gradients": gradients} | (along or {}),
        simulation={"supplement_percent": None} | (simulation or {}),
        rolling_stock=STOCK | {"goods": GOODS | (goods or {})},
        **more,
    )


def from_b_to_c_s(model, train="G"):
    events = run(model)
    left = time_of(events, "trainDeparture", train_id=train, station_id="B")
    return time_of(events, "trainPass", train_id=train, station_id="C") - left


def findings(model, tmp_path):
    save_model(model, tmp_path / "model.toml")
    result = CliRunner().invoke(app, ["check", str(tmp_path / "model.toml"), "--json"])
    return [each["cause"] for each in json.loads(result.stdout)["conflicts"]]


@pytest.mark.parametrize(("gradients", "expected_s"), [([[10.39, 20], [10.54, 0]], 541), ([[10.4, 12]], 767)])
def test_the_mass_is_spread_along_the_train(gradients, expected_s):
    assert from_b_to_c_s(hilly(gradients=gradients)) == pytest.approx(expected_s, abs=1)


def test_a_point_mass_feels_the_gradient_at_its_head():
    assert from_b_to_c_s(hilly(gradients=[[10.4, 12]], simulation={"mass": "point"})) == pytest.approx(1131, abs=1)


@pytest.mark.parametrize("via", ["A B C", "B C"])
def test_a_train_whose_tail_is_on_the_bank_cannot_start_and_check_gives_the_figures(via, tmp_path):
    model = hilly(course("G", "goods", via=via), gradients=SUMMIT)
    (result,) = otbridge.simulate(model).runs
    assert (result.metrics["stuck_trains"], result.metrics["punctuality_percent"]) == (1, 0)
    figures = "on a gradient of 17.7 per mille it needs 378 kN to start, and has 300 kN"
    assert figures in result.simulator["deadlock"][0]
    (cause,) = findings(model, tmp_path)
    assert cause.startswith("even alone it stalls at km 10.40") and cause.endswith(figures)


def test_no_times_are_derived_for_a_train_that_stalls():
    with pytest.raises(InputError, match=r"no times can be derived: it stalls at km 10\.40.* needs 378 kN"):
        hilly(gradients=SUMMIT, simulation={"supplement_percent": 5})


def test_after_a_reversal_the_gradient_is_that_of_the_other_direction():
    """The train comes down the bank into B, and must leave uphill."""
    model = hilly(course("G", "goods", via="A B A"), gradients=[[9.6, -18], [10.4, 0]])
    assert "18.0 per mille" in otbridge.simulate(model).runs[0].simulator["deadlock"][0]


def test_a_train_that_starts_keeps_the_limit_under_its_tail():
    trains = course("G", "goods"), course("starts", "goods", "3:00", "B C")
    model = hilly(*trains, along={"speeds": [[9.6, 30], [10.4, 100]]})
    assert from_b_to_c_s(model, "starts") == from_b_to_c_s(model) > from_b_to_c_s(hilly()) + 5


def test_a_long_train_that_starts_blocks_the_track_under_its_tail(tmp_path):
    trains = (
        course("G", "goods", "1:20", "B C", appears_before_s=1200),
        course("R", start="1:02", via="C B A", stops=""),
    )
    model = hilly(*trains, tracks=[{"id": name, "length_m": 300} for name in "12"], line_tracks=1)
    events = run(model)
    assert time_of(events, "trainPass", train_id="R", station_id="B") > time_of(events, "trainDeparture", train_id="G")
    assert any("700 m long, but starts on track 1, which has 300 m" in cause for cause in findings(model, tmp_path))


def braking_distance_m(model):
    """From the last report at full speed to the stop at B."""
    events = run(model, SetSendPositionReports(train_id="G", flag=True, time=1), groups=set(Group))
    arrival = time_of(events, "trainArrival", station_id="B")
    before = [each for each in named(events, "trainPositionReport") if each.time < arrival]
    last = [each for each in before if each.speed == 80][-1]
    assert before[-1].speed < 3
    return 10400 - 1000 * model.routes[last.route_id].km[0] - last.route_offset


TOP_MS = 80 / 3.6


@pytest.mark.parametrize(
    ("keys", "expected_m"),
    [
        ({}, TOP_MS**2 / (2 * 0.3)),
        ({"gradients": [[0, -10]]}, TOP_MS**2 / (2 * (0.3 - 0.0980665 / 1.06))),
        ({"gradients": [[0, -10]], "simulation": {"mass": "point"}}, TOP_MS**2 / (2 * 0.3)),
        ({"goods": {"braking_kmh_ms2": [[36, 0.2]]}}, 10**2 / (2 * 0.3) + (TOP_MS**2 - 10**2) / (2 * 0.2)),
        # The train falls by 2 m while it brakes, and the brakes must take that energy too.
        ({"gradients": [[9.55, -20], [9.65, 0]]}, (TOP_MS**2 / 2 + 9.80665 * 2 / 1.06) / 0.3),
    ],
)
def test_braking_allows_for_the_gradient_and_the_speed(keys, expected_m):
    assert braking_distance_m(hilly(**keys)) == pytest.approx(expected_m + TOP_MS / 2, abs=TOP_MS / 2 + 5)


def test_check_names_brakes_that_are_too_weak_and_a_distant_signal_that_is_too_near(tmp_path):
    assert "too weak for a fall of 30.0 per mille" in findings(hilly(gradients=[[2, -30], [4, 0]]), tmp_path)[0]
    model = hilly(simulation={"signalling": "lineside", "distant_m": 400})
    assert "it needs 823 m to stop from 80 km/h" in findings(model, tmp_path)[0]


@pytest.mark.parametrize("mass", ["spread", "point"])
@pytest.mark.parametrize("goods", [{}, {"braking_kmh_ms2": [[36, 0.2]]}])
def test_a_speed_profile_has_the_physics_of_the_simulator(mass, goods):
    gradients = [[9, 8], [10.3, -4], [12, 11], [13, -12], [15, 3], [19, -9]]
    train = course("G", "goods", via="B C", at={"C": {"stop": True}})
    model = hilly(train, gradients=gradients, goods=goods, simulation={"mass": mass, "step_s": 0.2})
    route_uses = model.route_graph(model.courses[0]).main_route_uses
    fastest = Trip(model, model.courses[0], route_uses, 0.0, 1).driving(20).flat_out()
    (result,) = otbridge.simulate(model).runs
    assert fastest.time_s == pytest.approx(result.stop("G", "C").arrival - 3600, abs=1)
    assert fastest.energy_kwh == pytest.approx(result.simulator["energy_kwh"], rel=0.01)


def test_a_speed_type_has_its_own_limits_but_not_over_turnouts():
    along = {"speed_kmh": 100, "speeds_by_type": {"tilting": [[0, 160]], "freight": [[12, 60]]}}
    types = {"ordinary": None, "T": "tilting", "F": "freight"}
    trains = [
        course(name, "fast", 3600 * hour, stops="", entry_speed_kmh=160, speed_type=kind)
        for hour, (name, kind) in enumerate(types.items(), 1)
    ]
    model = line(*trains, along=along)
    to_b_s = {each.id: each.timetable[1].departure - each.start for each in model.courses}
    assert to_b_s == {
        "ordinary": math.ceil(10300 * 3.6 / 100),
        "T": math.ceil(10300 * 3.6 / 160),
        "F": to_b_s["ordinary"],
    }
    assert model.courses[2].timetable[2].departure - model.courses[2].start > 12000 * 3.6 / 100 + 8000 * 3.6 / 60
    into_loop = next(route for route in model.routes.values() if route.stations and route.stations[0].track == "3")
    assert into_loop.limits("tilting") == ((0, 60),)


def test_a_misspelt_speed_type_is_refused():
    with pytest.raises(InputError, match=r"there is no speed type 'tiltng'\. Did you mean 'tilting'"):
        line(course("T", speed_type="tiltng"), along={"speeds_by_type": {"tilting": [[0, 160]]}})


class Stops(Policy):
    """States one intent for G as soon as G runs."""

    def __init__(self, state):
        super().__init__()
        self.state, self.intent = state, None

    def on_tick(self, traffic, control):
        if self.intent is None and traffic.trains.get("G") and traffic.trains["G"].route:
            self.intent = self.state(control, traffic.trains["G"])


@pytest.mark.parametrize(
    "state",
    [
        lambda control, train: control.hold(train, "B", until=5000, reason=""),
        lambda control, train: control.bar_routes(train, [each.route for each in train.exits("B")], reason=""),
        lambda control, train: control.cap_speed(train, 20, reason=""),
    ],
)
def test_no_policy_stops_or_slows_a_train_where_it_would_stall(state):
    policy = Stops(state)
    model = hilly(course("G", "goods", stops="", entry_speed_kmh=80), gradients=BANK).changed(route_mode="allowed")
    (result,) = otbridge.simulate(model, [policy]).runs
    assert not policy.intent.active and result.metrics["finished_trains"] == 1
    assert "since it would stall: on a gradient of" in result.warnings[0]


def test_a_stop_before_a_bank_that_needs_a_run_is_refused_too():
    policy = Stops(lambda control, train: control.hold(train, "B", until=5000, reason=""))
    model = hilly(course("G", "goods", stops="", entry_speed_kmh=80), gradients=[[10.6, 20], [12.8, 0]])
    assert otbridge.simulate(model, [policy]).runs[0].metrics["finished_trains"] == 1


@pytest.mark.parametrize("policy", ["overtake:rule=eta", "reschedule", "lookahead", "eco-drive"])
def test_bundled_policies_get_a_goods_train_over_a_bank(policy):
    trains = (
        course("G", "goods", stops="", entry_speed_kmh=80),
        course("X", "fast", "1:06", stops="", entry_speed_kmh=160),
    )
    model = hilly(*trains, gradients=BANK, simulation={"supplement_percent": 5}, places={"A": 0, "B": 10, "C": 40})
    (result,) = otbridge.simulate(model, [policy]).runs
    assert result.metrics["finished_trains"] == 2 and result.warnings == []
