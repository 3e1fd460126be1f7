import contextlib
import csv
import html
import shutil
import sqlite3
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from railways import Counting
from wire import OTBRIDGE, cli, cli_json, until

import otbridge
from otbridge import InputError
from otbridge.experiments import compare as experiments
from otbridge.experiments.definition import Experiment
from otbridge.experiments.evaluation import verdict
from otbridge.experiments.evaluation.statistics import estimate, running_estimates
from otbridge.experiments.output.report import write_report
from otbridge.experiments.replication import Result
from otbridge.experiments.store import Inputs, Store
from otbridge.support.spreadsheet import write_csv

MAIN = "weighted_delay_increment_min"
POLICY = """
import os
from otbridge import Policy

class Moody(Policy):
    def on_tick(self, traffic, control):
        if (train := traffic.trains.get("Os 1")) and train.entry_delay_s > 60:
            {}
"""


@pytest.fixture
def run(model_file, tmp_path, monkeypatch):
    def compare(*arms, **more):
        compare.backend = Counting()
        monkeypatch.setattr(experiments, "pool", lambda *_: compare.backend)
        experiment = Experiment.of({"model": str(model_file), "arms": arms, "replications": 12} | more, "test")
        return experiments.compare(experiment, lambda *_: None, out=tmp_path / "out")

    return compare


def stored(folder):
    with contextlib.closing(sqlite3.connect(folder / "results.sqlite")) as db:
        return db.execute("SELECT arm, seed, status, metrics FROM results ORDER BY arm, seed").fetchall()


@pytest.mark.parametrize("comparisons", [1, 5])
def test_intervals_cover_the_truth_95_percent_of_the_time(comparisons):
    samples = np.random.default_rng(1).normal(3, 10, (2000, comparisons, 8))
    covered = [
        all(abs((each := estimate(arm, comparisons)).mean - 3) <= each.half_width for arm in sample)
        for sample in samples
    ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.012)


def test_the_running_mean_ends_at_the_estimate():
    values = np.array([1, 4, np.nan, 2, 9])
    assert [each[-1] for each in running_estimates(values)] == pytest.approx([4, *estimate(values)[:2]])


def test_every_verdict_gives_the_delay_at_the_last_call_and_the_lateness_at_all_stops(run):
    for line in verdict.verdict(run("none", "overtake", "none"))[1:3]:
        assert "At the last call: weighted delay increment (min) " in line
        assert "At all stops: weighted lateness (min) " in line


def test_an_arm_against_itself_differs_by_exactly_zero(run):
    document = verdict.as_json(run("overtake", "overtake"))
    assert {(each["mean"], *each["ci95"]) for each in document["arms"][1]["vs_baseline"].values()} == {(0, 0, 0)}
    assert document["verdict"][1].startswith("'overtake (2)' gives exactly the same as 'overtake'.")


def test_the_figures_are_those_of_simulate_paired_by_seed(run, model_file):
    _, arm = run("none", "overtake", seed=5).as_json()["arms"]
    pairs = [
        [otbridge.simulate(model_file, policy, seed=seed).runs[0].metrics[MAIN] for policy in ("none", "overtake")]
        for seed in range(5, 17)
    ]
    differences = [after - before for before, after in pairs]
    assert arm["vs_baseline"][MAIN]["mean"] == pytest.approx(np.mean(differences))
    assert arm["vs_baseline"][MAIN]["ci95"][1] == pytest.approx(
        np.mean(differences) + 2.201 * np.std(differences, ddof=1) / 12**0.5, abs=1e-3
    )
    changes = {name: each["vs_baseline"]["mean_delay_increment_s"]["mean"] for name, each in arm["by_category"].items()}
    assert changes["Ex"] < 0 < changes["Os"]


def test_the_verdict_says_better_worse_or_cannot_tell(run):
    slower, hardly = "speed-limit:speed_kmh=40,from_km=2,to_km=8", "depart:train=Os 1,station=B,until=1:09:05"
    comparison = run("none", "overtake", slower, hardly, replications=30)
    assert [comparison.judgement(arm) for arm in (1, 2, 3)] == ["better", "worse", "cannot tell"]
    assert "By this metric, 'overtake' is the best of all." in verdict.verdict(comparison)
    assert comparison.corrected(1).half_width > estimate(comparison.differences(1)).half_width


def test_more_replications_are_added_and_none_is_run_twice(run):
    run("none", "overtake")
    assert (run("none", "overtake", replications=15).count, run.backend.count) == (15, 6)
    assert (run("none", "overtake", replications=5).count, run.backend.count) == (5, 0)


def test_changed_inputs_are_not_mixed_in(run, model_file, tmp_path):
    (policy := tmp_path / "mine.py").write_text(POLICY.format("pass"))
    run("none", str(policy), replications=2)
    before = stored(tmp_path / "out")
    with pytest.raises(InputError, match="changed: the first seed"):
        run("none", str(policy), seed=2)
    policy.write_text(POLICY.format("print()"))
    model_file.write_text(model_file.read_text().replace("1.8", "1.9"))
    with pytest.raises(InputError, match="changed: the model; the arms"):
        run("none", str(policy))
    assert stored(tmp_path / "out") == before


def test_it_runs_until_the_interval_is_narrow_enough(run):
    wide = run("none", "overtake", replications=20).widest_half_width()
    comparison = run("none", "overtake", replications=None, until=0.7 * wide)
    assert 20 < comparison.count < 100 and comparison.widest_half_width() <= 0.7 * wide


def test_a_sweep_makes_an_arm_for_each_value_and_the_report_has_every_plot(run):
    comparison = run(
        {"name": "<b>eta</b>", "policy": "overtake:rule=eta"}, sweep={"overtake": {"threshold_s": [0, 9000]}}
    )
    assert [arm.name for arm in comparison.arms] == [
        "none",
        "<b>eta</b> [threshold_s=0]",
        "<b>eta</b> [threshold_s=9000]",
    ]
    assert comparison.judgement(2) == "same" != comparison.judgement(1)
    page = write_report(comparison).read_text(encoding="utf-8")
    assert page.count("<figure>") == 8 and "<b>" not in page


@pytest.mark.parametrize(
    ("action", "status"), [("1 / 0", "policy failed"), ("control.hold(train, 'B', reason='')", "stuck")]
)
def test_runs_that_go_wrong_are_shown(run, tmp_path, action, status):
    (tmp_path / "moody.py").write_text(POLICY.format(action))
    document = verdict.as_json(run("none", str(tmp_path / "moody.py")))
    count = document["arms"][1]["runs"][status]
    assert 0 < count == len(document["troubles"]) < 12
    assert any(f"{count} of 12 runs" in line for line in document["verdict"])


def test_a_worker_that_dies_costs_only_its_run(model_file, tmp_path):
    (tmp_path / "moody.py").write_text(POLICY.format("os._exit(1)"))
    document = cli_json(
        "compare", model_file, "--arm", tmp_path / "moody.py", "-n", 5, "--seed", 6, "--out", tmp_path, "--no-report"
    )
    runs = document["arms"][1]["runs"]
    assert runs["failed"] > 0 and document["arms"][1]["vs_baseline"][MAIN]["n"] == runs["ok"] == 5 - runs["failed"]


async def test_a_kill_loses_nothing_and_the_workers_do_not_matter(run, model_file, tmp_path):
    arguments = [
        "compare",
        model_file,
        "--arm",
        "none",
        "--arm",
        "overtake",
        "--out",
        tmp_path / "killed",
        "--no-report",
    ]

    def count():
        with contextlib.suppress(sqlite3.Error):
            return len(stored(tmp_path / "killed")) if (tmp_path / "killed" / "results.sqlite-wal").exists() else 0
        return 0

    with subprocess.Popen(
        [*OTBRIDGE, *map(str, arguments), "-n", "5000", "--workers", "1"], stderr=subprocess.DEVNULL
    ) as process:
        seen = await until(lambda: (number := count()) >= 10 and number, 200)
        process.kill()
    survivors = stored(tmp_path / "killed")
    pairs = len(survivors) // 2 + 10
    assert len(survivors) >= seen
    cli(*arguments, "-n", pairs, "--workers", 2)
    run("none", "overtake", replications=pairs)
    assert set(survivors) < set(stored(tmp_path / "killed")) == set(stored(tmp_path / "out"))


def test_a_replication_runs_again_with_a_recording(run, tmp_path):
    comparison = run("none", "overtake")
    again = cli_json("rerun", tmp_path / "out", "--arm", "overtake", "--seed", 3, "--record", tmp_path / "3.jsonl")
    assert again["runs"][0]["metrics"][MAIN] == comparison.values(1)[2]
    assert otbridge.replay(tmp_path / "3.jsonl").messages == again["messages"]


def test_recordings_compare_like_the_runs_that_made_them(run, model_file, tmp_path):
    for policy in ("none", "overtake"):
        for seed in range(1, 13):
            otbridge.simulate(model_file, policy, seed=seed, record=tmp_path / policy / f"seed{seed}.jsonl")
    document = cli_json(
        "compare", model_file, "--recordings", "before=none", "--recordings", "after=overtake/*.jsonl", cwd=tmp_path
    )
    assert [arm["name"] for arm in document["arms"]] == ["before", "after"]
    assert document["arms"][1]["vs_baseline"][MAIN] == run("none", "overtake").as_json()["arms"][1]["vs_baseline"][MAIN]


def test_the_frozen_results_of_version_1_open_whole(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "samples" / "results-v1.sqlite", tmp_path / "results.sqlite")
    document = cli_json("compare", tmp_path, "--no-report")
    assert [(arm["name"], arm["runs"]) for arm in document["arms"]] == [
        ("none", {"ok": 3}),
        ("coast [floor_kmh=50]", {"ok": 3}),
    ]
    assert document["arms"][1]["by_category"]["Os"]["metrics"]["energy_kwh"]["n"] == 3
    assert len((tmp_path / "results.csv").read_text("utf-8-sig").splitlines()) == 7


def test_the_frozen_results_of_version_2_open_whole(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "samples" / "results-v2.sqlite", tmp_path / "results.sqlite")
    document = cli_json("compare", tmp_path, "--no-report")
    assert document["quirks"] == ["speeds-ignored"]
    assert document["arms"][1]["assumptions"]["speeds-kept"] == {"confirmed": 0, "refuted": 2, "never tried": 0}


def test_a_comparison_under_a_quirk_shows_what_was_refuted_and_is_not_mixed_with_another(run):
    comparison = run("none", "overtake", quirks="dwell-keeps-no-exit", replications=6)
    counts = [comparison.assumption_counts(arm)["dwell-keeps-exit-free"] for arm in (0, 1)]
    assert counts[0]["never tried"] == 6 and counts[1]["refuted"] > 0
    assert len(comparison.warnings) == 1
    report = html.unescape(write_report(comparison).read_text("utf-8"))
    assert all(warning in report for warning in comparison.warnings)
    assert "confirmed" not in report
    with pytest.raises(InputError, match="changed: the quirks"):
        run("none", "overtake")


@pytest.mark.parametrize("is_remote", [False, True])
def test_no_write_ahead_log_is_used_on_a_network_drive_or_left_in_finished_results(
    model_file, tmp_path, monkeypatch, is_remote
):
    share = SimpleNamespace(mountpoint=str(tmp_path), fstype="cifs" if is_remote else "ext4", opts="rw")
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: [share])
    monkeypatch.setattr(experiments, "pool", lambda *_: Counting())
    experiment = Experiment.of({"model": str(model_file), "arms": ["overtake"], "replications": 1}, "test")
    files = set()
    experiments.compare(experiment, lambda *_: files.update((tmp_path / "out").iterdir()), out=tmp_path / "out")
    assert (tmp_path / "out" / "results.sqlite-wal" in files) != is_remote
    with contextlib.closing(sqlite3.connect(tmp_path / "out" / "results.sqlite")) as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)


@pytest.mark.parametrize(("comma", "separator", "number"), [(False, ",", "-1.5"), (True, ";", "-1,5")])
def test_csv_keeps_names_as_text_for_excel(tmp_path, comma, separator, number):
    write_csv(
        tmp_path / "a.csv",
        ["name", "value"],
        [[name, -1.5] for name in ("=1+1", "1-27", "007", 'Přelouč; "a", b')],
        comma,
    )
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines(), delimiter=separator))
    assert rows[1:] == [[name, number] for name in ("'=1+1", "'1-27", "'007", 'Přelouč; "a", b')]


SMALL_COMPARISON = ["compare", "junction", "--arm", "none", "-n", 2, "--workers", 1, "--out", "out", "--no-report"]


def test_a_csv_that_cannot_be_replaced_hides_nothing_and_damage_gets_a_plain_message(tmp_path):
    (tmp_path / "out" / "results.csv").mkdir(parents=True)  # refuses to be replaced, as a file does that Excel has open
    done = cli(*SMALL_COMPARISON, cwd=tmp_path)
    assert "Weighted delay increment" in done.stdout and "results-new.csv" in done.stderr
    assert len((tmp_path / "out" / "results-new.csv").read_text().splitlines()) == 3

    path = tmp_path / "out" / "results.sqlite"
    whole = path.read_bytes()
    for damaged in (
        whole[: len(whole) // 2],
        whole[:-4096] + b"\xff" * 4096,
        whole.replace(b'{"trains"', b'["trains"'),
    ):
        path.write_bytes(damaged)
        with pytest.raises(otbridge.InputError, match="is damaged"), Store(path.parent) as store:
            list(store.results())


def test_a_full_database_gets_a_plain_message(tmp_path):
    with Store(tmp_path, Inputs("{}", [], 1, 5.0)) as store:
        store._db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(otbridge.OtbridgeError, match=r"disk is full\. Make room"):
            store.add(Result(0, 1, "ok", "x" * 100_000))
