import csv
import json

import pytest
from railways import RING, STOCK, TWO_LAPS, course, line, named, network
from typer.testing import CliRunner
from wire import over_tcp

import otbridge
from otbridge import InputError
from otbridge.api import make_engine
from otbridge.cli.main import app
from otbridge.simulator.in_process import run_in_process

HILLY = {"gradients": [[0, 7], [3, -14], [6, 5], [12, -8], [15, 2]], "speeds": [[7, 70], [8, 160], [16, 90], [17, 160]]}


def hilly(*others, supplement_percent=10, at=None, **more):
    own = course("Os 1", "fast", stops="B C", at=at, entry_delay_s=more.pop("late_s", 0))
    return line(own, *others, along=HILLY, simulation={"supplement_percent": supplement_percent}, **more)


def kwh(run, train="Os 1"):
    return run.simulator["energy_kwh_by_train"][train]


def delays_s(run, train="Os 1"):
    return [visit.arrival_delay_s for visit in run.visits if visit.train == train and visit.arrival]


def test_it_comes_near_the_least_energy_on_time_and_with_few_commands(run_policy):
    model = hilly()
    run, coasting = run_policy(model, "eco-drive:reserve_s=0"), run_policy(model, "coast:reserve_s=0")
    assert kwh(run) == pytest.approx(otbridge.energy_advice(model, "Os 1").as_json()["timetable_kwh"], rel=0.04)
    assert kwh(run) < 0.9 * kwh(coasting)
    assert delays_s(run) == [pytest.approx(0, abs=2)] * 2 and max(delays_s(coasting)) <= 1
    assert 4 <= sum(len(each.commands) for each in run.decisions) < 20
    assert not run.warnings


def test_it_spends_the_slack_that_is_left_less_the_reserve(run_policy):
    slack_s = -delays_s(run_policy(hilly()))[0]
    assert delays_s(run_policy(hilly(), "eco-drive:reserve_s=15"))[0] == pytest.approx(-15, abs=2)
    assert delays_s(run_policy(hilly(late_s=slack_s / 2), "eco-drive"))[0] == pytest.approx(-2, abs=2)
    late = run_policy(hilly(late_s=200), "eco-drive")
    assert (late.decisions, late.visits) == ([], run_policy(hilly(late_s=200)).visits)


@pytest.mark.parametrize(("mass", "drag"), [(1.1, 1.1), (0.9, 1.1), (1.1, 0.9), (0.9, 0.9)])
def test_a_train_unlike_its_model_is_hardly_late_and_still_saves(run_policy, mass, drag):
    model = hilly()
    forces = {key: drag * value for key, value in model.rolling_stock["fast"].resistance.model_dump().items()}
    real = model.changed(rolling_stock={"fast": STOCK["fast"] | {"mass_t": 300 * mass, "resistance_n": forces}})
    run = run_in_process(make_engine(model, "eco-drive:reserve_s=0"), 0, railway=real).runs[0]
    assert max(delays_s(run)) <= 5 and kwh(run) < 0.7 * kwh(run_policy(real)) and not run.warnings


def test_it_allows_for_slow_orders_and_other_policies_limits(run_policy):
    model = hilly(supplement_percent=20).changed(slow_orders=[{"km": [8.5, 9], "speed_kmh": 40}])
    run = run_policy(model, "eco-drive", "speed-limit:speed_kmh=50,from_km=18,to_km=18.6")
    assert delays_s(run) == [pytest.approx(-2, abs=2)] * 2


def test_it_does_not_slow_a_train_into_the_way_of_the_one_behind(run_policy):
    roomy = {"B": {"arrival": "1:09:30", "departure": "1:15"}}
    alone = hilly(at=roomy, supplement_percent=0)
    followed = hilly(course("Ex 2", "fast", "1:02:10", stops=""), at=roomy, supplement_percent=0)
    assert delays_s(run_policy(alone, "eco-drive"))[0] == pytest.approx(-2, abs=2)
    plain, run = run_policy(followed), run_policy(followed, "eco-drive")
    assert run.trains[1].exit_delay_s <= max(plain.trains[1].exit_delay_s, 0) + 2
    assert delays_s(plain)[0] < delays_s(run)[0] < -30 and kwh(run) < 0.9 * kwh(plain)


def test_it_keeps_a_passing_time(run_policy):
    model = line(course("Os 1", "fast", stops="C", at={"C": {"arrival": "1:14"}}), simulation={"supplement_percent": 5})
    passes = [run_policy(model, f"eco-drive:passing_s={seconds}").visits[1].delay_s for seconds in (5, 600)]
    assert passes[0] <= 7 and passes[1] > 60


def second_train(model, *policies):
    events = []
    run = otbridge.simulate(model, policies, observers=[events.append]).runs[0]
    speeds = [each.speed for each in named(events, "trainPositionReport", train_id=run.trains[1].train)]
    return min(speeds[2:-2]), kwh(run, run.trains[1].train), run.trains[1].exit_delay_s, run


def test_it_aims_for_the_moment_at_which_a_signal_clears():
    model = otbridge.load_model("junction")
    model = model.changed(courses=model.courses[::6])
    plain, eco = second_train(model), second_train(model, "eco-drive")
    assert eco[0] > plain[0] + 25 and eco[1] < 0.8 * plain[1] and eco[2] <= plain[2]
    assert any("clears at" in each.reason for each in eco[3].decisions)


class Ordered(otbridge.Policy):
    def on_start(self, traffic, control):
        control.order("Train 1", "Train 2", routes=["main-3-R:J-E1"], reason="as a plan may say")


def test_it_foresees_a_wait_that_another_policy_has_ordered():
    model = otbridge.load_model("junction").with_route_mode("allowed")
    model = model.changed(courses=[model.courses[0].shifted("Train 1", 70), model.courses[6]])
    model = model.changed(courses=[model.courses[0].changed(appears_before_s=100), model.courses[1]])
    plain, eco = second_train(model, Ordered), second_train(model, Ordered, "eco-drive")
    assert plain[0] == 0 < eco[0] - 40 and eco[1] < plain[1] and eco[2] <= plain[2]


def test_it_follows_reversals_and_rings(run_policy):
    courses = [
        course("Os 1", via=TWO_LAPS, stops="b C d A"),
        course("Os 2", start="2:00", via="A b C b A", stops="C A"),
    ]
    model = network(*courses, lines=RING, simulation={"start": "1:00", "supplement_percent": 10})
    plain, run = run_policy(model), run_policy(model, "eco-drive")
    for train in ("Os 1", "Os 2"):
        assert all(-6 <= each <= 0 for each in delays_s(run, train)) and kwh(run, train) < 0.85 * kwh(plain, train)
        offline = otbridge.energy_advice(model, train).as_json()
        assert offline["flat_out_kwh"] == pytest.approx(kwh(plain, train), rel=0.02)


@pytest.mark.parametrize("quirk", ["coasting-ignored", "speeds-ignored"])
def test_it_saves_by_the_means_that_work(run_policy, quirk):
    run = run_policy(hilly(), "eco-drive", quirks=quirk)
    assert max(delays_s(run)) <= 0 and kwh(run) < 0.85 * kwh(run_policy(hilly()))


def test_net_energy_stands_beside_that_at_the_wheel(run_policy):
    def energies(**keys):
        run = run_policy(hilly().changed(rolling_stock={"fast": STOCK["fast"] | keys}))
        assert run.metrics["net_energy_kwh"] == pytest.approx(run.simulator["net_energy_kwh"], rel=0.05)
        return run.simulator["energy_kwh"], run.simulator["net_energy_kwh"]

    wheel_kwh, net_kwh = energies()
    assert wheel_kwh == net_kwh
    assert energies(efficiency=0.8) == (wheel_kwh, pytest.approx(wheel_kwh / 0.8, abs=0.01))
    assert energies(braking_recovery=0.5)[1] < 0.8 * wheel_kwh


def test_without_masses_it_says_what_it_needs():
    model = hilly().changed(rolling_stock={"fast": {"length_m": 200, "max_speed_kmh": 160}})
    with pytest.raises(InputError, match=r"eco-drive: it needs a model with .*mass.* effort"):
        make_engine(model, "eco-drive")


async def test_it_works_the_same_over_tcp():
    (live,), (local,) = (await over_tcp(hilly(), "eco-drive")).runs, otbridge.simulate(hilly(), "eco-drive").runs
    assert live.decisions and (live.visits, live.decisions) == (local.visits, local.decisions)


def test_the_command_shares_the_slack_and_writes_the_advice(tmp_path):
    uneven = hilly(at={"B": {"arrival": "1:09"}}, supplement_percent=1)
    otbridge.save_model(uneven, tmp_path / "m.toml")
    arguments = ["energy", str(tmp_path / "m.toml"), "--course", "Os 1", "--out", str(tmp_path), "--decimal-point"]
    found = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    first, second = found["legs"]
    assert first["best_s"] < first["timetable_s"] - 30 and second["best_s"] > second["timetable_s"] + 30
    assert found["best_s"] == pytest.approx(first["timetable_s"] + second["timetable_s"], abs=1)
    assert found["best_kwh"] < 0.9 * found["timetable_kwh"]
    energies = [row["energy_kwh"] for row in found["curve"]]
    assert energies == sorted(energies, reverse=True) and energies[0] == found["flat_out_kwh"]
    rows = list(csv.DictReader((tmp_path / "advice.csv").read_text("utf-8-sig").splitlines()))
    assert (rows[0]["action"], rows[-1]["action"], rows[-1]["end_speed_kmh"]) == ("power", "brake", "0")
    assert "coast" in {row["action"] for row in rows} and "<img" in (tmp_path / "energy.html").read_text("utf-8")
    with pytest.raises(InputError, match=r"'Os 1': A running time of 100 s cannot be met: the train needs \d+ s"):
        otbridge.energy_advice(uneven, "Os 1", running_time_s=100)
