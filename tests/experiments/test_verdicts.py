"""No policy gets praise for moving the timetable, or for losing trains."""

import re

import pytest
from railways import catching_up, course, line

import otbridge
from otbridge import Policy, commands

DELAYS = {"entry_delay": {"probability": 0.8, "mean_s": 90}, "traffic": "regional"}
MODEL = catching_up({"category": "Os"}, {"category": "Ex"}, categories={"Os": DELAYS, "Ex": DELAYS | {"weight": 3}})


class Once(Policy):
    def on_start(self, traffic, control):
        self.done = set()

    def on_tick(self, traffic, control):
        for train in traffic.trains.values():
            if train.id not in self.done and (command := self.command_for(train)):
                self.done.add(train.id)
                control.send(command, reason="to look better")


class Retime(Once):
    def command_for(self, train):
        last = train.timetable[-1]
        return commands.SetPassingTime(train_id=train.id, station_id=last.station, time=last.time_in + 300)


class Cancel(Once):
    def command_for(self, train):
        return train.category == "Os" and commands.RemoveTrain(train_id=train.id)


class CutShort(Once):
    def command_for(self, train):
        return train.category == "Os" and commands.SetTerminalStation(train_id=train.id, station_id="B")


class Withhold(Policy):
    def on_start(self, traffic, control):
        control.send(commands.DeactivateTrain(train_id="Ex 2"), reason="to look better")


class Failing(Policy):
    def on_tick(self, traffic, control):
        raise RuntimeError("broken")


def test_moving_the_timetable_gains_nothing():
    comparison = otbridge.compare(MODEL, ["none", Retime], replications=5)
    assert comparison.judgements == {"Retime": "same"}
    assert {row["difference"] for row in comparison.rows() if row["metric"] != "plan_changes"} == {None, 0}


@pytest.mark.parametrize("policy", [Cancel, CutShort, Withhold])
def test_an_arm_that_loses_trains_is_never_called_better(policy):
    assert otbridge.simulate(MODEL, policy).runs[0].metrics["cancelled_trains"] == 1
    comparison = otbridge.compare(MODEL, {"none": (), "cheat": policy, "fair": "overtake"}, replications=10)
    assert comparison.judgements["cheat"] == "disqualified"
    assert "it cancels 1 more trains a run" in comparison.verdict[1]
    assert not re.search("'cheat' (is better|is the best|has the best)", " ".join(comparison.verdict))


def test_an_arm_whose_policy_failed_is_never_called_better():
    comparison = otbridge.compare(MODEL, {"none": (), "half": ["overtake", Failing]}, replications=12)
    assert comparison.judgements == {"half": "disqualified"}


def test_without_a_model_the_summary_says_whose_delays_they_are(tmp_path):
    for policy, words in ((Retime, "Commands changed OpenTrack's plan"), ("overtake", "No command that we know of")):
        with_model = otbridge.simulate(MODEL, policy, record=tmp_path / "run.jsonl", overwrite=True).runs[0]
        assert with_model.basis_of_delays is None
        assert words in otbridge.replay(tmp_path / "run.jsonl").runs[0].basis_of_delays
        assert otbridge.replay(tmp_path / "run.jsonl", MODEL).runs[0].metrics == with_model.metrics


def test_lateness_counts_each_booked_stop_and_the_exit_and_no_earliness():
    late = line(course("1", category="Os", entry_delay_s=120), categories={"Os": {"weight": 2}})
    assert otbridge.simulate(late).runs[0].metrics["weighted_lateness_min"] == pytest.approx(2 * (2 + 2), abs=0.1)
    early = otbridge.simulate(line(course("1"), simulation={"supplement_percent": 10})).runs[0].metrics
    assert (early["weighted_delay_increment_min"] < -0.5, early["weighted_lateness_min"]) == (True, 0)


def test_coasting_is_not_called_worse_for_being_less_early():
    model = line(course("1", category="Os", stops="B C"), simulation={"supplement_percent": 10})
    verdict = " ".join(otbridge.compare(model, ["none", "coast"], replications=3).verdict)
    assert "is less early than 'none'" in verdict
    assert "It gains: traction energy" in verdict
    assert "worse" not in verdict


def test_a_gain_comes_with_its_cost_and_no_percentage_of_a_signed_sum():
    verdict = otbridge.compare(MODEL, ["none", "overtake"], replications=25).verdict[1]
    assert re.match(r"'overtake' is better than 'none' \([^%]*\)\. It costs: .*category Os \+", verdict)


def test_bunched_trains_lower_the_headway_regularity():
    def regularity(delay_s):
        courses = [course(f"T{n}", start=3600 + 400 * n, entry_delay_s=delay_s * (n == 2)) for n in range(5)]
        return otbridge.simulate(line(*courses)).runs[0].metrics["headway_regularity_percent"]

    assert regularity(0) == 100
    assert regularity(100) == pytest.approx(100 - 100 * 200 / 1600, abs=0.3)


def test_a_report_has_every_arm_in_every_table_and_defines_its_metrics(tmp_path):
    arms = {"plain": (), "idle": Policy} | {f"arm{n}": f"overtake:detection_m={n}000" for n in range(5, 10)}
    page = otbridge.compare(MODEL, arms, replications=4).write_report(tmp_path / "report.html").read_text("utf-8")
    sections = dict(re.findall(r"<h2>(.*?)</h2>(.*?)(?=<h2>|<footer>)", page, re.DOTALL))
    for title in ("Means and paired differences", "Mean delay increment (s) and capacity grade", "Method"):
        assert all(f">{arm}<" in sections[title] for arm in arms), title
    assert ">-<" not in page
    assert "A figure of the policy" not in page
    assert "Early counts as nothing" in page
    assert any(re.match("The best and the worst run of .*arm", title) for title in sections)
