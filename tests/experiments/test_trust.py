"""A result is never stale, forged by a deadlock, or taken for evidence about OpenTrack."""

import pytest
from railways import course, line
from wire import cli

import otbridge
from otbridge import InputError, Policy

HOLDING = """
from otbridge import Policy
import {helper}

class Holding(Policy):
    def on_tick(self, traffic, control):
        control.hold("Os 1", "B", until={helper}.UNTIL, reason="test")
"""
STICKING = """
from otbridge import Policy

class Sticking(Policy):
    def on_tick(self, traffic, control):
        if (train := traffic.trains.get("Os 1")) and (train.entry_delay_s or 0) > 60:
            control.hold(train, "B", reason="for ever")
"""


def test_runs_are_not_reused_after_a_helper_module_was_edited(model_file, tmp_path):
    (tmp_path / "mine.py").write_text(HOLDING.format(helper="edited_times"))
    (tmp_path / "edited_times.py").write_text("from edited_values import UNTIL")
    (tmp_path / "edited_values.py").write_text("UNTIL = '1:00'")

    def loss(out):
        arms = ["none", str(tmp_path / "mine.py")]
        document = otbridge.compare(model_file, arms, replications=2, workers=1, out=tmp_path / out).as_json()
        return document["arms"][1]["vs_baseline"]["weighted_delay_increment_min"]["mean"]

    assert loss("first") == 0
    (tmp_path / "edited_values.py").write_text("UNTIL = '2:00:00'")
    with pytest.raises(InputError, match="'edited_values', which a policy uses"):
        loss("first")
    assert loss("second") > 30


def test_runs_are_not_reused_after_a_solver_was_edited(model_file, tmp_path):
    solver = tmp_path / "solver.py"
    solver.write_text("def solve(problem):\n    return None\n")
    arguments = ["compare", model_file, "--arm", "none", "--arm", "reschedule:solver=solver.py:solve", "-n", 2]
    cli(*arguments, "--out", "out", "--workers", 1, cwd=tmp_path)
    solver.write_text("def solve(problem):\n    return {}\n")
    assert "'solver.py', which a policy uses" in cli(*arguments, "--out", "out", code=2, cwd=tmp_path).stderr


def test_a_stuck_train_is_not_punctual():
    class Sticking(Policy):
        def on_tick(self, traffic, control):
            control.hold("Os 1", "B", reason="for ever")

    metrics = otbridge.simulate(line(course("Os 1")), Sticking()).runs[0].metrics
    assert (metrics["stuck_trains"], metrics["punctuality_percent"]) == (1, 0)


def test_deadlocks_give_two_rates_and_delays_are_compared_on_finished_pairs(model_file, tmp_path):
    (tmp_path / "mine.py").write_text(STICKING)
    arms = ["none", str(tmp_path / "mine.py")]
    stuck = sum(
        bool(otbridge.simulate(model_file, arms[1], seed=n).runs[0].metrics["stuck_trains"]) for n in range(1, 13)
    )
    document = otbridge.compare(model_file, arms, replications=12, seed=1, workers=1).as_json()
    verdict = " ".join(document["verdict"])
    assert 0 < stuck < 12
    assert [arm["stuck_runs_percent"] for arm in document["arms"]] == [0, pytest.approx(100 * stuck / 12, abs=0.01)]
    assert f"compared on the {12 - stuck} pairs in which both runs finished" in verdict
    assert document["arms"][1]["vs_baseline"]["weighted_delay_increment_min"]["mean"] == 0


def test_our_own_simulator_confirms_nothing_about_opentrack(model_file, tmp_path):
    assert "confirmed" not in cli("simulate", model_file, "--policy", "overtake").stdout
