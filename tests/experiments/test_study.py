"""The exact checks from Diviš's thesis, and the study at work."""

from collections import Counter
from pathlib import Path

import pytest
from railways import Counting
from wire import cli_json

import otbridge
from otbridge.engine.metrics.figures import delay_metrics
from otbridge.engine.metrics.outcomes import TrainOutcome
from otbridge.experiments.definition import Grading
from otbridge.experiments.evaluation.grades import grade, kinds_of
from otbridge.experiments.evaluation.statistics import Estimate
from otbridge.experiments.replication import Result
from otbridge.experiments.study.plan import Candidate, choose, pilot_time_limit, slots_by_memory, time_to_finish
from otbridge.experiments.study.runner import Study, run_study, versions_of

pytestmark = pytest.mark.xdist_group("nested")

# Depth, weighted delay, relative half-width, hours a replication and their half-width, pilot hours, hours by equation 4
PILOT = [
    (0, 32.5, None, 0.10, 0.00, 0.1, 0.73),
    (1, 26.3, 0.13, 0.43, 0.06, 0.7, 3.17),
    (1, 26.2, 0.08, 0.47, 0.08, 0.8, 3.54),
    (1, 26.2, 0.06, 0.63, 0.11, 1.1, 4.73),
    (1, 26.2, 0.05, 0.84, 0.14, 1.3, 6.23),
    (1, 26.2, 0.03, 1.83, 0.26, 3.1, 13.17),
    (2, 26.2, 0.08, 2.72, 0.75, 5.2, 21.79),
    (2, 26.1, 0.05, 7.38, 2.51, 20.7, 61.92),
]


def test_the_weighted_sum_on_all_80_rows():
    model = otbridge.load_model("zdice")
    tracked = [each for each in model.courses if each.tracked]
    assert Counter(each.category for each in tracked) == {"R": 10, "Os": 32, "Pn": 4}
    rows = (Path(__file__).parents[1] / "samples" / "zdice-increments.csv").read_text("utf-8").splitlines()[1:]
    assert len(rows) == 80
    for total, *increments in (map(float, row.split(",")) for row in rows):
        by_category = dict(zip(("R", "Os", "Pn"), increments, strict=True))
        trains = [
            TrainOutcome(
                c.id, c.category, model.category_of(c).weight, 9, 9 + by_category[c.category], True, False, None
            )
            for c in tracked
        ]
        assert delay_metrics(trains)["weighted_delay_increment_min"] == pytest.approx(total, abs=0.01)


def test_the_thesiss_time_estimates_and_its_choice():
    needed = [time_to_finish(84, mean + half_width, 16, 1 / 60) for _, _, _, mean, half_width, _, _ in PILOT]
    assert needed == pytest.approx([row[-1] for row in PILOT], abs=0.01)
    assert (70 / pilot_time_limit(70, 100, 16, 16), pilot_time_limit(70, 100, 16, 16)) == (3.125, 22.4)
    assert sum(row[5] for row in PILOT) + 2 * round(pilot_time_limit(70, 100, 16, 16) + 0.5) == pytest.approx(79.0)
    baseline, *others = (
        Candidate(arm, row[0], Estimate(row[1], 6.5, 16), row[2], needed[arm]) for arm, row in enumerate(PILOT)
    )
    assert [[each.arm for each in choose(baseline, others, hours)] for hours in (100, 50, 5)] == [
        [0, 5, 7],
        [0, 5, 6],
        [0, 2],
    ]
    assert (slots_by_memory(21, 128), 4 * slots_by_memory(46, 384, margin=96 / 46)) == (4, 16)


def test_the_thesiss_grades():
    kinds = kinds_of(otbridge.load_model("zdice"))
    services = {
        "R1": 35.11,
        "R2": 17.66,
        "Os1": 52.57,
        "Os2": 28.05,
        "Os3": 82.96,
        "Os4": 56.25,
        "Pn1": -8.41,
        "Pn2": -76.29,
    }
    assert [grade(mean, kinds["by_service", name], Grading()) for name, mean in services.items()] == ["risky"] * 6 + [
        "optimal"
    ] * 2
    assert [grade(mean, "freight", Grading()) for mean in (90, 90.1, 450, 450.1)] == [
        "optimal",
        "risky",
        "risky",
        "unsatisfactory",
    ]
    assert [
        grade(70, "long-distance", Grading(**limits))
        for limits in ({}, {"peak": False}, {"limits_s": {"long-distance": (80, 99)}})
    ] == ["risky", "unsatisfactory", "optimal"]


def test_pilot_and_final_equal_one_full_run_for_each_layout(model_file, tmp_path):
    text = (
        'models = ["model.toml", "model.toml"]\nbudget_min = 20\nreplications = 7\n'
        "pilot_replications = 3\n[grid]\nreplications = [2, 3]\n"
    )
    (tmp_path / "study.toml").write_text(text)
    first, second = cli_json("study", "study.toml", cwd=tmp_path)["versions"]
    assert sorted((each["fate"], each["runs"]) for each in first["configurations"]) == [
        ("final", 7),
        ("final", 7),
        ("piloted, and not chosen", 3),
    ]
    assert all(each["seconds"] > 0 and each["memory_mb"] > 50 for each in second["configurations"])
    nested = next(each["nested_replications"] for each in first["configurations"][1:] if each["fate"] == "final")
    alone = [
        otbridge.simulate(model_file, f"lookahead:replications={nested}", seed=seed).runs[0].metrics
        for seed in range(1, 8)
    ]
    assert first["arms"][1]["metrics"]["weighted_delay_increment_min"]["mean"] == pytest.approx(
        sum(each["weighted_delay_increment_min"] for each in alone) / 7
    )
    assert "Capacity study" in (tmp_path / "otbridge-results" / "study" / "report.html").read_text("utf-8")


def test_a_time_out_stops_the_dearer_configurations_and_no_run_is_repeated(model_file, tmp_path):
    class DeepOnesTimeOut(Counting):
        def run(self, jobs):
            for job in jobs:
                is_deep = job.policies[0].params.get("depth") == 2
                yield from [Result(job.arm, job.seed, "timed out")] if is_deep else super().run([job])

    study = Study(
        models=[str(model_file)],
        budget_min=20,
        replications=5,
        pilot_replications=3,
        grid={"depth": [1, 2], "replications": [2, 3]},
    )
    (version,), backend = versions_of(study, tmp_path, tmp_path), DeepOnesTimeOut()
    run_study([version], backend, lambda *_: None)
    assert [each.fate.split(",")[0] for each in version.configurations[3:]] == [
        "timed out in the probe",
        "not started in the probe: a cheaper one timed out",
    ]
    assert backend.count == 5 + 5 + 3


def test_a_spent_budget_starts_nothing_but_the_baselines_pilot(model_file, tmp_path):
    study = Study(models=[str(model_file)], budget_min=1e-9, replications=5, pilot_replications=3)
    (version,), backend = versions_of(study, tmp_path, tmp_path), Counting()
    run_study([version], backend, lambda *_: None)
    assert backend.count == 3 and "time ran out" in version.configurations[0].fate
