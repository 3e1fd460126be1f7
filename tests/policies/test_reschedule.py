import json
import random
import sys
import time

import pytest
from networks import random_network
from otbridge_policies.reschedule import Reschedule
from railways import catching_up, course, network
from wire import cli, cli_json, over_tcp

import otbridge
from otbridge import InputError, Policy, planning
from otbridge.prediction.rescheduling.replanner import regions_of
from otbridge.simulator.studies.timetabling import derive_times

pytestmark = pytest.mark.xdist_group("solver")

MAIN = "weighted_delay_increment_min"
MODES = ["automatic", "allowed", "reserved"]


def bad_crossing(mode="allowed", **more):
    """The goods train would take the line to C just before the express wants it the other way."""
    goods = course("Pn 1", "long", via="A B C D", stops="", category="Pn")
    express = course("Ex 2", "fast", "1:03", "D C B A", stops="", category="Ex")
    return network(
        goods,
        express,
        lines=[("A 0 B 6 C 20 D 26", 1)],
        categories={"Pn": {"weight": 0.3}, "Ex": {"weight": 2}},
        simulation={"start": "0:55", "supplement_percent": 0, "route_mode": mode},
        **more,
    )


def notes(run):
    return [each.reason for each in run.decisions if each.action == "note"]


@pytest.mark.parametrize("mode", MODES)
def test_it_moves_a_crossing_and_says_what_that_saves(mode, run_policy):
    plain, run = run_policy(bad_crossing(mode)), run_policy(bad_crossing(mode), "reschedule")
    assert run.metrics[MAIN] < plain.metrics[MAIN] - 10
    assert any(
        each.startswith("cross Pn 1 and Ex 2 at B instead of C") and each.endswith(" min") for each in notes(run)
    )
    assert ("can only hold trains at stations" in notes(run)[0]) == (mode == "automatic")
    assert run.warnings == []


@pytest.mark.parametrize("mode", MODES)
def test_it_lets_an_express_overtake(mode, run_policy):
    model = catching_up({"category": "Os"}, {"category": "Ex"}, categories={"Os": {}, "Ex": {"weight": 3}})
    run = run_policy(model, "reschedule", route_mode=mode)
    assert run.metrics["overtakings"] == 1 and run.metrics["plans_changed"] <= 2  # its track, and then the order
    assert any(each.startswith("let Ex 2 overtake Os 1 at B") for each in notes(run))


def test_it_slows_a_goods_train_before_a_junction_where_it_cannot_be_held(run_policy):
    plain, run = run_policy("junction"), run_policy("junction", "reschedule:objective=exit-delay")
    first_at_junction = (min((v.passed, v.train) for v in each.visits if v.station == "J")[1] for each in (plain, run))
    assert list(first_at_junction) == ["Train 1", "Train 2"]
    assert run.metrics[MAIN] < plain.metrics[MAIN] - 1


def test_it_gives_up_slowing_trains_that_do_not_obey(run_policy):
    run = otbridge.simulate("junction", "reschedule", quirks="speeds-ignored").runs[0]
    assert run.metrics["finished_trains"] == 12 and run.metrics["plans_changed"] <= 2


def test_lines_that_share_no_track_are_planned_apart():
    model = otbridge.load_model("pardubice")
    assert sorted(map(len, regions_of(model))) == [6, 20, 20]
    assert len(regions_of(otbridge.load_model("branch"))) == 1


@pytest.mark.parametrize("seed", [7, 15])
def test_a_train_that_follows_an_express_onto_single_track_does_not_upset_the_plan(seed, run_policy):
    """The guard has booked both their ways, and a shadow that forgot which lost over an hour."""
    assert (
        run_policy("branch", "reschedule", seed=seed).metrics[MAIN] < run_policy("branch", seed=seed).metrics[MAIN] + 1
    )


def test_it_does_not_change_its_plan_for_a_small_gain(run_policy):
    run = run_policy(bad_crossing(), "reschedule:min_gain_s=3600")
    assert run.metrics["plans_changed"] == 0


def test_it_keeps_to_another_policys_hold(run_policy):
    run = run_policy(bad_crossing(), "reschedule", "depart:train=Ex 2,station=C,until=1:40")
    assert run.stop("Ex 2", "C").departure == pytest.approx(6000, abs=10)
    assert next(each for each in run.visits if (each.train, each.station) == ("Pn 1", "D")).reached < 5400


@pytest.mark.parametrize("seed", [8, 1023])
def test_with_no_guard_the_branch_deadlocks_without_it_and_not_with_it(seed, run_policy):
    assert otbridge.simulate("branch", seed=seed, quirks="no-deadlock-guard").runs[0].metrics["stuck_trains"] > 0
    assert run_policy("branch", "reschedule", seed=seed, quirks="no-deadlock-guard").metrics["finished_trains"] == 11


@pytest.mark.parametrize("seed", range(6))
def test_no_train_is_stuck_on_a_random_network(seed, run_policy):
    model = derive_times(random_network(random.Random(seed)), 5)
    run = run_policy(model, "reschedule:replications=1,effort=5000", seed=1, route_mode=MODES[seed % 3])
    assert run.metrics["finished_trains"] == len(model.courses)


@pytest.mark.parametrize("railway", [bad_crossing, lambda: otbridge.load_model("junction")])
async def test_it_decides_the_same_over_tcp(railway):
    here = otbridge.simulate(railway(), "reschedule").runs[0]
    there = (await over_tcp(railway(), "reschedule")).runs[0]
    assert (there.visits, notes(there)) == (here.visits, notes(here))


def test_a_users_function_takes_the_place_of_the_solver(run_policy):
    seen = []

    def mine(problem):
        seen.append(problem)
        return planning.solve(problem, effort=20_000, workers=1)

    run = run_policy(bad_crossing(), Reschedule(solver=mine))
    assert (run.metrics["plans_changed"], run.metrics["answers_refused"]) == (1, 0)
    assert len(seen) == run.metrics["problems_solved"]


def swapped(problem):
    solution = planning.solve(problem, effort=1, workers=1)
    return solution | {"events": solution["events"][::-1]}


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"solver": lambda problem: 1 / 0}, "ZeroDivisionError"),
        ({"solver": lambda problem: None}, "found no solution"),
        ({"solver": lambda problem: {"events": "none"}}, "events: should be a valid list"),
        ({"solver": swapped}, "not its entry"),
        ({"solver": lambda problem: time.sleep(30), "deadline_s": 0.05}, "did not answer within 0.05 s"),
        ({"program": [sys.executable, "-c", "raise SystemExit('no licence')"]}, "code 1. no licence"),
        ({"program": [sys.executable, "-c", "pass"]}, "wrote no solution"),
        ({"program": [sys.executable, "-c", "while True: pass"], "deadline_s": 0.05}, "did not answer"),
        ({"program": ["no-such-solver; echo"]}, "no-such-solver; echo cannot be started"),
    ],
)
def test_a_bad_answer_is_reported_and_the_plan_in_force_stands(given, told, run_policy):
    run = run_policy(bad_crossing(), Reschedule(**given))
    assert told in " ".join(run.warnings)
    assert (run.metrics["plans_changed"], run.metrics["finished_trains"]) == (0, 2)
    assert run.metrics["answers_refused"] == run.metrics["problems_solved"] > 0


def test_a_program_gets_the_problem_and_its_key(tmp_path, run_policy):
    script = """
import json, sys
from otbridge import planning
assert json.load(open(sys.argv[1]))["trains"][0]["courses"] == ["Pn 1"]
json.dump(planning.solve(planning.read_problem(sys.argv[2]), effort=20000), open(sys.argv[3], "w"))
"""
    policy = Reschedule(program=[sys.executable, "-c", script, "{key}"], deadline_s=120, problems=str(tmp_path))
    run = run_policy(bad_crossing(), policy)
    assert (run.metrics["plans_changed"], run.metrics["answers_refused"]) == (1, 0)
    assert len(list(tmp_path.glob("problem-*.key.json"))) == run.metrics["problems_solved"]


def test_a_solver_that_cannot_be_loaded_is_refused_before_the_run(tmp_path):
    (tmp_path / "mine.py").write_text("def other(problem): ...")
    with pytest.raises(InputError, match="has no function 'solve'"):
        otbridge.simulate(bad_crossing(), Reschedule(solver=str(tmp_path / "mine.py")))


def test_the_problem_of_a_moment_predicts_the_run_when_nothing_is_in_the_way():
    model, found = network(course("1", via="A B C", stops="B C"), lines=[("A 0 B 6 C 20", 1)]), []

    class Asking(Policy):
        def watches(self, train):
            return True

        def on_tick(self, traffic, control):
            if traffic.trains and traffic.time % 120 == 0:
                problem, key = otbridge.pose_problem(traffic)
                found.append(key["time"] + planning.solve(problem, effort=1)["events"][-1]["time"])

    ends = otbridge.simulate(model, Asking).runs[0].stop("1", "C").arrival + 60
    assert found == [pytest.approx(ends, abs=25)] * 9


def test_the_command_writes_the_problem_of_a_log_with_its_key(tmp_path):
    otbridge.save_model(bad_crossing(), model := tmp_path / "model.toml")
    otbridge.simulate(model, record=(log := tmp_path / "run.jsonl"))
    assert cli_json("problem", model, "--log", log, "--at", "1:04", "-o", tmp_path / "p.json")["trains"] == 2
    problem, key = planning.read_problem(tmp_path / "p.json"), json.loads((tmp_path / "p.key.json").read_text())
    assert (key["time"], [each["courses"] for each in key["trains"]]) == (3840, [["Pn 1"], ["Ex 2"]])
    assert [len(each["operations"]) for each in key["trains"]] == list(map(len, problem["trains"]))
    assert all(train[0]["resources"] and train[0]["start_ub"] == 0 for train in problem["trains"])
    assert (
        "does not include 09:00:00" in cli("problem", model, "--at", "9:00", "-o", tmp_path / "q.json", code=2).stderr
    )


def test_a_model_cannot_make_it_run_a_program():
    with pytest.raises(InputError, match="The model may not set 'program'"):
        otbridge.simulate(bad_crossing(policies={"reschedule": {"Program": ["anything"]}}), "reschedule")
