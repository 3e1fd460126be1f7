"""The three deadlock guards, and what a forecast assumes of them."""

import pytest
from railways import course, line, named, run, time_of

import otbridge
from otbridge import Policy
from otbridge.model.files.toml import save_model
from otbridge.simulator.simulation import Simulation

TWO_TRACKS = [{"id": "1"}, {"id": "2"}]


def single(*courses, guard=None, places=None, tracks=TWO_TRACKS):
    keys = {"deadlock_guard": guard} if guard else {}
    return line(*courses, places=places, tracks=tracks, line_tracks=1, simulation=keys)


def deadlock(model):
    simulation = Simulation(model, groups=())
    simulation.run()
    return simulation.deadlock


def head_on(guard):
    """The down train asks for the line to A while the up train is on that line."""
    return single(course("up"), course("down", start="1:02", via="B A"), guard=guard)


def four_at_one_loop(guard):
    """Two trains follow each other from each end. Only two of the four can wait at B."""
    ups = (course(f"up {n}", start=3600 + 200 * n) for n in range(2))
    return single(*ups, *(course(f"down {n}", start=3600 + 200 * n, via="C B A") for n in range(2)), guard=guard)


@pytest.mark.parametrize(("guard", "stuck"), [("none", [2, 4]), ("direction", [0, 4]), ("full", [0, 0])])
def test_each_guard_prevents_its_kinds_of_deadlock(guard, stuck):
    assert [len(deadlock(head_on(guard))), len(deadlock(four_at_one_loop(guard)))] == stuck


def delays_s(model):
    return [visit.delay_s or visit.arrival_delay_s or 0 for visit in otbridge.simulate(model).runs[0].visits]


@pytest.mark.parametrize("guard", ["direction", "full"])
def test_a_short_train_waits_in_a_loop_while_a_long_train_runs_through(guard):
    long = course("long", "long", stops="", at={"B": {"tracks": ["1"]}})
    short = course("short", start="1:02", via="C B A", at={"B": {"tracks": ["2"], "departure": "1:15"}})
    tracks = [{"id": name, "length_m": 400} for name in "12"]
    assert max(delays_s(single(long, short, guard=guard, places={"A": 0, "B": 15, "C": 20}, tracks=tracks))) == 0


@pytest.mark.parametrize("guard", ["direction", "full"])
def test_trains_follow_each_other_on_single_track_and_may_fill_a_loop(guard):
    """The opposing train is still far off, so nothing speaks against that."""
    trains = course("first", dwell_s=600), course("second", start="1:03", at={"B": {"tracks": ["2"]}})
    assert max(delays_s(single(*trains, course("down", start="2:00", via="C B A"), guard=guard))) == 0


def test_two_long_trains_do_not_meet_at_a_loop_that_neither_fits():
    trains = course("up", "long", stops=""), course("down", "long", via="C B A", stops="")
    model = single(*trains, tracks=[{"id": name, "length_m": 300} for name in "12"])
    assert deadlock(model) == [] != deadlock(model.changed(deadlock_guard="direction"))


def test_a_train_does_not_appear_on_the_only_track_that_an_opposing_train_needs():
    events = run(single(course("up"), course("down", start="1:02", via="B A"), tracks=[{"id": "1"}]))
    assert time_of(events, "trainDeparture", train_id="down") > time_of(
        events, "trainDeparture", train_id="up", station_id="B"
    )
    assert len(named(events, "trainPass")) >= 2


def test_a_run_that_gets_through_with_no_guard_is_not_changed_by_the_full_guard():
    model = otbridge.load_model("terminus").changed(route_mode="automatic")
    without_guard, compared = model.changed(deadlock_guard="none"), 0
    for seed in range(1, 9):
        unguarded = Simulation(without_guard, seed)
        events = unguarded.run()
        if not unguarded.deadlock:
            compared += 1
            assert Simulation(model, seed).run() == events
    assert compared >= 5


class Forecasts(Policy):
    def on_tick(self, traffic, control):
        if traffic.time <= 3700:
            self.waits = [(wait.train, wait.blocked_by) for wait in otbridge.Forecast(traffic, 1500).signal_waits]


@pytest.mark.parametrize(
    ("guard", "foresees_a_crossing"), [(None, False), ("none", False), ("direction", True), ("full", True)]
)
def test_a_forecast_has_a_guard_only_if_the_model_states_one(guard, foresees_a_crossing, tmp_path):
    trains = course("up"), course("down", start="0:59", via="C B A", dwell_s=10)
    save_model(
        single(*trains, guard=guard, places={"A": 0, "B": 15, "C": 20}).changed(start="0:59"), tmp_path / "m.toml"
    )
    policy = Forecasts()
    otbridge.simulate(tmp_path / "m.toml", [policy])
    assert (("down", "up") in policy.waits) == foresees_a_crossing
