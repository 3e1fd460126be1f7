import gzip
import json
import math
import random
import re
import signal
import subprocess

import pytest
from displib_problems import delay, operation, optimum, over, random_problem
from wire import OTBRIDGE, cli, cli_json, posix_only

from otbridge import InputError
from otbridge.planning import Infeasible, check_solution, read_problem, read_solution, solve

pytestmark = pytest.mark.xdist_group("solver")  # one worker compiles it

HEAD_ON = {"trains": [over("a", "b"), over("b", "a")], "objective": [delay(0, 3), delay(1, 3, coeff=2)]}


def events(*listed):
    return {"events": [dict(zip(("time", "train", "operation"), each, strict=True)) for each in listed]}


def crowded(trains=14, seed=1):
    """A single line with loops, and trains both ways."""
    rng, problem = random.Random(seed), {"trains": [], "objective": []}
    for number in range(trains):
        train = [operation([1], start_lb=rng.randrange(900))]
        for place in range(6)[:: (-1) ** number]:
            here = len(train)
            train.append(operation([here + 1, here + 2], rng.randint(60, 200), f"line{place}", 20))
            train += [operation([here + 3], 30, f"loop{place + number % 2 * -1}.{track}") for track in (1, 2)]
        problem["trains"].append([*train, operation([])])
        problem["objective"].append(delay(number, len(train), coeff=1 + number % 3))
    return problem


@pytest.mark.parametrize("seeds", [range(start, start + 40) for start in range(0, 120, 40)], ids=str)
def test_it_equals_brute_force_on_small_problems(seeds):
    for seed in seeds:
        problem = random_problem(random.Random(seed))
        best = optimum(problem)
        solution = solve(problem, effort=200_000 if best < math.inf else 2000, workers=1)
        assert (solution["objective_value"] if solution else math.inf) == best, seed


def test_two_trains_cannot_swap_places():
    swap = events((0, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (10, 0, 2), (10, 1, 2), (20, 0, 3), (20, 1, 3))
    with pytest.raises(Infeasible, match=r"Event 4 \(train 0, operation 2, time 10\) takes 'b', which train 1 still"):
        check_solution(HEAD_ON, swap)
    assert solve(HEAD_ON, effort=5000)["objective_value"] == 2 * 20 + 40


def test_a_resource_may_be_handed_over_within_one_second_but_only_in_order():
    problem = {"trains": [over("a"), over("a")], "objective": [delay(1, 2, 15, 3, 100)]}
    first, last = [(0, 0, 0), (0, 1, 0), (0, 0, 1)], (20, 1, 2)
    assert check_solution(problem, events(*first, (10, 0, 2), (10, 1, 1), last)) == 3 * 5 + 100
    with pytest.raises(Infeasible, match="still holds"):
        check_solution(problem, events(*first, (10, 1, 1), (10, 0, 2), last))


@pytest.mark.parametrize(
    ("listed", "fault"),
    [
        ([(0, 0, 0), (4, 0, 1)], "before its start_lb of 5"),
        ([(1, 0, 0)], "after its start_ub of 0"),
        ([(0, 0, 0), (5, 0, 1), (14, 0, 2)], "before its min_duration of 10"),
        ([(0, 0, 0), (5, 0, 2)], "no successor of operation 0"),
        ([(5, 0, 1)], "not its entry"),
        ([(0, 0, 0), (5, 0, 1), (0, 1, 0)], "after an event at time 5"),
        ([(0, 0, 0), (0, 1, 0), (5, 0, 1), (15, 0, 2), (21, 1, 1)], "train 0 releases at time 22"),
        ([(0, 0, 0), (5, 0, 1), (15, 0, 2)], "Train 1 has no events"),
        ([(0, 0, 0), (0, 1, 0), (5, 0, 1), (15, 0, 2)], "Train 1 ends in operation 0"),
        ([(0, 2, 0)], "does not exist"),
    ],
)
def test_the_checker_names_the_rule_that_is_broken(listed, fault):
    first = [operation([1], start_ub=0), operation([2], 10, "a", 7, start_lb=5), operation([])]
    with pytest.raises(Infeasible, match=fault):
        check_solution({"trains": [first, over("a")], "objective": []}, events(*listed))


@pytest.mark.parametrize(
    ("name", "value"),
    [("nor1_critical_0", 4133), ("nor2_1", 4937), ("smi_headway_0", 1483), ("swi_3", 0), ("wab_small_1", 17055)],
)
def test_published_solutions_are_accepted_at_their_values(name, value, shared_file):
    problem, solution = shared_file(f"displib/{name}.json.gz"), shared_file(f"displib/{name}.best.json.gz")
    assert check_solution(read_problem(problem), read_solution(solution)) == value
    assert solve(read_problem(problem), effort=1, start=read_solution(solution))["objective_value"] <= value


@pytest.mark.parametrize("workers", [1, 2])
def test_with_an_effort_the_result_depends_on_the_seed_alone(workers):
    first, again, other = (solve(crowded(), effort=1_200_000, seed=seed, workers=workers) for seed in (1, 1, 2))
    assert first == again != other
    assert first["objective_value"] < solve(crowded(), effort=1)["objective_value"]


def test_it_starts_from_a_plan_even_one_that_lacks_a_train():
    good = solve(crowded(), effort=900_000, workers=1)
    assert solve(crowded(), effort=1, start=good)["objective_value"] == good["objective_value"]
    longer = solve(crowded(15), effort=1, start=good)
    paths = [sorted((e["train"], e["operation"]) for e in each["events"] if e["train"] < 14) for each in (good, longer)]
    assert paths[0] == paths[1]


def test_it_can_be_stopped_at_any_time():
    reports = []
    solution = solve(crowded(60), time_limit_s=3600, on_progress=lambda each: reports.append(each) or len(reports) > 3)
    assert reports[0].least < solution["objective_value"] <= reports[0].best
    assert reports[-2].share < 0.01


def test_nothing_has_a_fixed_size():
    length = 70_000
    train = [operation([n + 1], 0, f"r{n % 3000}") for n in range(length)] + [operation([])]
    wide = [operation(list(range(1, 301))), *(operation([301], 5, f"w{n}") for n in range(300)), operation([])]
    problem = {"trains": [train, *[wide] * 2, *[over("x", duration=1)] * 600], "objective": [delay(602, 2)]}
    assert solve(problem, effort=1)["objective_value"] <= 600


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p["trains"][1][2].update(min_durration=3), "train 1, operation 2: min_durration: .*'min_duration'"),
        (lambda p: p["trains"][1][2].update(min_duration=-3), "train 1, operation 2: min_duration: should be greater"),
        (lambda p: p["trains"][0][1].update(start_lb=1.5), "train 0, operation 1: start_lb: should be a valid integer"),
        (
            lambda p: p["trains"][0][1].update(successors=[1]),
            "train 0, operation 1: its successor 1 must have a higher",
        ),
        (lambda p: p["trains"][0][1].update(successors=[9]), "train 0, operation 1: its successor 9 does not exist"),
        (lambda p: p["trains"][0][1].update(successors=[3]), "train 0, operation 2: is nobody's successor"),
        (lambda p: p["trains"][0][1].update(successors=[]), "train 0, operation 1: has no successors"),
        (lambda p: p["trains"][1][1]["resources"][0].clear(), "train 1, operation 1: resources.0.resource: is missing"),
        (lambda p: p["trains"].append([]), "train 2 has no operations"),
        (lambda p: p["objective"][1].update(operation=4), "there is no train 1, operation 4"),
        (lambda p: p["objective"][1].update(coeff=-1), r"\(train 1, operation 3\): coeff"),
        (lambda p: p.update(trains=[[]] * 20_001), "limit of 20,000"),
        (lambda p: p.pop("objective"), "objective: is missing"),
    ],
)
def test_a_malformed_problem_is_refused_with_its_place(change, message, tmp_path):
    change(problem := json.loads(json.dumps(HEAD_ON)))
    (tmp_path / "p.json").write_text(json.dumps(problem))
    with pytest.raises(InputError, match=f"p.json: .*{message}"):
        read_problem(tmp_path / "p.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_reads_in_any_encoding_and_gzipped(encoding, tmp_path):
    (tmp_path / "p").write_bytes(packed := gzip.compress(json.dumps(HEAD_ON, indent=1).encode(encoding)))
    assert read_problem(tmp_path / "p") == HEAD_ON
    for data, message in ((packed[:-20], "damaged"), (b"[" * 10**5, "nested"), (b'{\n"a"}', "line 2")):
        (tmp_path / "p").write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_problem(tmp_path / "p")


def test_the_command_solves_and_checks(tmp_path):
    (problem := tmp_path / "p.json").write_text(json.dumps(HEAD_ON))
    solution = tmp_path / "s.json"
    assert cli_json("solve", problem, "-o", solution, "--time-limit", 0.2)["objective_value"] == 80
    assert "feasible, with the objective value 80" in cli("solve", problem, "--check", solution).stdout
    solution.write_text(solution.read_text().replace(":80", ":70"))
    assert "is 80, not 70" in cli("solve", problem, "--check", solution, code=1).stderr


def test_where_no_solution_is_found_nothing_is_written_or_claimed(tmp_path):
    stuck = {"trains": [over("a", "b", stands=True), over("b", "a", stands=True)], "objective": []}
    (tmp_path / "p.json").write_text(json.dumps(stuck))
    done = cli("solve", tmp_path / "p.json", "-o", tmp_path / "s.json", "--time-limit", 0.2, code=1)
    assert re.search("no solution was found.*There may be one", done.stderr)
    assert not (tmp_path / "s.json").exists()


@posix_only
def test_ctrl_c_writes_the_best_so_far(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(crowded(60)))
    command = [*OTBRIDGE, "solve", "p.json", "-o", "s.json", "--time-limit", "3600"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        first = int(re.search(r"Best so far: (\d+)", process.stderr.readline())[1])
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert check_solution(crowded(60), read_solution(tmp_path / "s.json")) <= first
