import threading

import pytest
from railways import Counting, catching_up, course, line
from wire import over_tcp

import otbridge
from otbridge import LookAhead, Policy
from otbridge.bridge.bridge import Sync
from otbridge.engine.policy.loading import PolicySpec
from otbridge.experiments.replication import Job, model_json
from otbridge.prediction.kernel.search import ConflictSearch
from otbridge.simulator.studies.conflicts import simulated_conflicts

pytestmark = pytest.mark.xdist_group("nested")  # so that only one worker compiles the search
ALLOWED = {"route_mode": "allowed"}
MAIN = "weighted_delay_increment_min"


@pytest.fixture(scope="module")
def zdice():
    """Its first tracked hour, which is enough here and four times as quick."""
    model = otbridge.load_model("zdice")
    return model.changed(
        courses=[each for each in model.courses if each.tracked and each.start < 9 * 3600], start="7:50"
    )


def choices(run):
    return [decision for decision in run.decisions if "variants" in decision.details]


def test_zdice_has_no_conflict_when_nobody_is_late(run_policy):
    assert list(simulated_conflicts(otbridge.load_model("zdice"))) == []
    assert run_policy("zdice", "priority-list").metrics["track_changes"] == 0
    metrics = run_policy("zdice", "lookahead:variants=tracks").metrics
    assert (metrics["trains"], metrics["conflicts_main"], metrics[MAIN]) == (46, 0, 0)


def test_depth_0_is_the_priority_list(run_policy, zdice):
    listed = run_policy(zdice, "priority-list", seed=2)
    assert listed.metrics["track_changes"] > 0
    assert (
        run_policy(zdice, "lookahead:depth=0", seed=2).visits
        == listed.visits
        != run_policy(zdice, "always-wait", seed=2).visits
    )


def behind_a_long_stop(dwell_s, *lists):
    tracks = [{"id": name, "direction": "up"} for name in "531"] + [{"id": "2"}]
    followers = [
        course(f"Os {n}", start=3800 + 600 * n, at={"B": {"tracks": list(names)}}) for n, names in enumerate(lists)
    ]
    return line(course("Pn 9", dwell_s=dwell_s), *followers, tracks=tracks, simulation=ALLOWED)


def test_three_conflicts_of_3_2_and_2_variants_make_22_runs(run_policy):
    run = run_policy(behind_a_long_stop(2400, "135", "13", "13"), "lookahead:variants=tracks,replications=3")
    assert [len(each.details["variants"]) for each in choices(run)] == [3, 2, 2]
    assert (run.metrics["conflicts_main"], run.metrics["conflicts_total"], 1 + run.metrics["nested_runs"]) == (3, 3, 22)
    assert choices(run)[0].reason.startswith("take track 3 at B")
    capped = run_policy(behind_a_long_stop(2400, "135"), "lookahead:variants=tracks,most_variants=2")
    assert [each["variant"] for each in choices(capped)[0].details["variants"]] == [
        "wait for track 1 at B",
        "take track 3 at B",
    ]


def test_it_waits_for_the_planned_track_where_that_is_quicker(run_policy):
    tracks = [{"id": "3", "direction": "up", "speed_kmh": 15}, {"id": "1"}, {"id": "2"}]
    model = line(course("Os 1", dwell_s=90), course("Os 2", start=3720), tracks=tracks, simulation=ALLOWED)
    run = run_policy(model, "lookahead:variants=tracks")
    assert choices(run)[0].reason.startswith("wait for track 1")
    assert run.metrics[MAIN] < run_policy(model, "priority-list").metrics[MAIN]


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
@pytest.mark.parametrize(("slow_weight", "overtakings"), [(0.3, 1), (50, 0)])
def test_it_overtakes_only_if_that_pays(run_policy, mode, slow_weight, overtakings):
    model = catching_up({"category": "Os"}, categories={"Os": {"weight": slow_weight}})
    assert run_policy(model, "lookahead", route_mode=mode).metrics["overtakings"] == overtakings


def test_it_chooses_who_goes_first_at_a_junction_and_onto_single_track(run_policy):
    crossing = run_policy("junction", "lookahead:objective=exit-delay", route_mode="allowed")
    assert crossing.metrics[MAIN] < run_policy("junction", route_mode="allowed").metrics[MAIN] - 0.5
    freight, express = (
        course("Pn 1", "long", stops="", via="A B C D", category="Pn"),
        course("Ex 2", "fast", "1:01", "D C B A", stops=""),
    )
    single = line(
        freight,
        express,
        places={"A": 0, "B": 4, "C": 12, "D": 22},
        tracks=[{"id": "1"}, {"id": "2"}],
        line_tracks=1,
        categories={"Pn": {"weight": 0.1}},
    )
    assert run_policy(single, "lookahead").trains[1].exit_delay_s < run_policy(single).trains[1].exit_delay_s - 60


def test_delays_that_have_not_appeared_change_no_decision(zdice):
    from otbridge.api import make_engine
    from otbridge.simulator.in_process import run_in_process

    cut = otbridge.parse_time("8:35")
    other_future = zdice.changed(
        courses=[
            each.changed(entry_delay_s=200 * (n % 3)) if each.appears > cut else each
            for n, each in enumerate(zdice.courses)
        ]
    )
    runs = [
        run_in_process(make_engine(zdice, "lookahead"), 2, railway=railway).runs[0] for railway in (zdice, other_future)
    ]
    early = [[each for each in run.decisions if each.time <= cut] for run in runs]
    assert early[0] == early[1] and len(early[0]) > 5
    assert runs[0].decisions != runs[1].decisions


class Pondering(Policy):
    """Scores conflicts and applies nothing."""

    def __init__(self, score):
        super().__init__()
        self.score, self.outcomes = score, []

    def on_tick(self, traffic, control):
        if traffic.time % 30 == 0 and (look := LookAhead(traffic, order=True)).next_conflict(30):
            self.outcomes.append(self.score(look))


def test_nested_runs_leave_the_main_run_alone_and_can_be_repeated(run_policy, zdice):
    policy = Pondering(lambda look: [look.score(horizon_s=900, replications=3, seed=seed) for seed in (1, 1, 2)])
    assert run_policy(zdice, policy, seed=2).visits == run_policy(zdice, seed=2).visits
    assert all(first == again for first, again, _ in policy.outcomes) and any(
        first != other for first, _, other in policy.outcomes
    )


@pytest.mark.parametrize("constant", [False, True])
def test_deeper_runs_end_with_their_parent_or_get_a_full_horizon(run_policy, zdice, constant):
    def horizons(look):
        search, seen = ConflictSearch(look._shadow, 1800, 1, 3, 2, constant, 0), set()
        while not search.state["is_done"][0]:
            search.go_on(1)
            seen |= {
                (level, horizon - look._shadow.time)
                for level, horizon in enumerate(search.frames["horizon"][: search.state["level"][0] + 1])
            }
        return seen

    policy = Pondering(horizons)
    run_policy(zdice.changed(courses=zdice.courses[::2]), policy, seed=3)
    seen = set().union(*policy.outcomes)
    assert {level for level, _ in seen} == {0, 1, 2}
    assert all(1800 <= reach <= 1800 * (level + 1 if constant else 1) for level, reach in seen)
    assert any(reach > 1800 for _, reach in seen) == constant


def test_looking_deeper_counts_the_conflicts_within(run_policy, zdice):
    metrics = run_policy(zdice, "lookahead:depth=2,replications=2", seed=2).metrics
    assert metrics["conflicts_total"] > metrics["conflicts_main"] > 0


def test_a_job_gives_the_same_result_whatever_ran_before_it(zdice):
    jobs = [Job(0, seed, model_json(zdice), (PolicySpec("lookahead"),), 5.0) for seed in (2, 3, 2)]
    first, _, again = (result.metrics for result in Counting().run(jobs))
    assert first == again


async def test_it_decides_the_same_over_tcp(zdice):
    model = zdice.changed(courses=[each for each in zdice.courses if each.start < 8.25 * 3600])
    (live,), (local,) = (
        (await over_tcp(model, "lookahead", seed=2)).runs,
        otbridge.simulate(model, "lookahead", seed=2).runs,
    )
    assert choices(live) and (live.decisions, live.metrics) == (local.decisions, local.metrics)


async def test_in_free_mode_a_late_answer_is_not_waited_for(monkeypatch):
    run_is_over = threading.Event()
    monkeypatch.setattr(LookAhead, "score", lambda *_, **__: run_is_over.wait(200) and None)
    try:
        (run,) = (await over_tcp(catching_up(), "lookahead", Sync.FREE, rate=1000)).runs
    finally:
        run_is_over.set()
    assert run.metrics["fallbacks"] == run.metrics["conflicts_main"] > 0
    assert (run.metrics["finished_trains"], run.metrics["overtakings"]) == (2, 0)


def test_a_search_gives_up_at_its_deadline(run_policy, zdice):
    policy = Pondering(lambda look: look.score(horizon_s=1800, replications=1000, depth=3, deadline_s=0.001))
    run_policy(zdice, policy, seed=2)
    assert set(policy.outcomes) == {None}
