from itertools import groupby, pairwise

import pytest
from railways import course, line
from wire import over_tcp

import otbridge

PLACES = {"A": 0, "B": 7, "C": 13, "D": 20}


def closed(*courses, closure=None, **more):
    return line(*courses, places=PLACES, closures=[{"between": ["B", "C"], "track": 2} | (closure or {})], **more)


def up(train, stock, start):
    return course(train, stock, start, "A B C D", stops="")


def down(train, stock, start):
    return course(train, stock, start, "D C B A", stops="")


def entering(run):
    """The trains in the order in which they entered the closure, with their times."""
    inside = {}
    for visit in run.visits:
        if visit.station in "BC":
            inside.setdefault(visit.train, visit.left)
    return dict(sorted(inside.items(), key=lambda each: each[1]))


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
def test_an_express_goes_before_the_freight_that_came_first(run_policy, mode):
    model = closed(down("Pn 1", "long", "1:00"), up("Ex 2", "fast", "1:04"))
    first_come, ordered = (
        run_policy(model, f"closure:method={method}", route_mode=mode) for method in ("first-come", "order")
    )
    assert (list(entering(first_come)), list(entering(ordered))) == (["Pn 1", "Ex 2"], ["Ex 2", "Pn 1"])
    assert ordered.metrics["closure_score"] < first_come.metrics["closure_score"] / 2
    assert [visit.passed is not None for visit in ordered.visits if visit.train == "Ex 2"] == [False, True, True, True]
    forecast = next(decision.details["forecast"] for decision in ordered.decisions if decision.details)
    assert [each["train"] for each in forecast] == ["Ex 2", "Pn 1"]


def test_the_plan_changes_when_the_express_is_delayed(run_policy):
    halts = [{"train": "Ex 2", "km": 1, "duration_s": 1200}]
    run = run_policy(
        closed(down("Pn 1", "long", "1:00"), up("Ex 2", "fast", "1:04"), halts=halts), "closure:max_wait_s=400"
    )
    assert list(entering(run)) == ["Pn 1", "Ex 2"]


@pytest.mark.parametrize(("freeze_s", "first"), [(120, "Pn 1"), (0, "Ex 2")])
def test_a_train_within_two_minutes_of_entering_keeps_its_place(run_policy, freeze_s, first):
    """The express is an hour overdue, so nobody plans for it until it appears."""
    express = up("Ex 2", "fast", "0:04:20") | {"category": "Ex", "entry_delay_s": 3600}
    categories = {"Ex": {"entry_delay": {"probability": 0, "mean_s": 3000}}}
    model = closed(down("Pn 1", "long", "1:00"), express, categories=categories, simulation={"start": "0:00"})
    assert next(iter(entering(run_policy(model, f"closure:freeze_s={freeze_s}")))) == first


def test_no_train_is_held_for_ever(run_policy):
    stream = [up(f"Ex {n}", "fast", 3600 + 200 * n) for n in range(15)]
    model = closed(down("Z 99", "slow", "1:01"), *stream)
    patient, limited = (run_policy(model, f"closure:max_wait_s={seconds}").stop("Z 99", "C") for seconds in (9000, 600))
    assert patient.delay_s > 2000 and 600 <= limited.delay_s < 1000


def test_batches_alternate_and_keep_their_size(run_policy):
    queues = [way(f"Os {way.__name__}{n}", "slow", 3600 + 150 * n) for way in (up, down) for n in range(6)]
    order = entering(run_policy(closed(*queues), "closure:method=cycle,batches=[2,2]"))
    sizes = [len(list(batch)) for _, batch in groupby(order, key=lambda train: train[3])]
    assert max(sizes) == 2 and sizes.count(2) >= 5


def test_nobody_is_held_outside_the_closures_hours(run_policy):
    model = closed(down("Pn 1", "long", "1:00"), up("Ex 2", "fast", "1:04"), closure={"start": "2:00", "end": "3:00"})
    assert run_policy(model, "closure").decisions == []


def test_the_best_order_gains_over_first_come_at_napajedla(run_policy):
    gains = []
    for seed in range(1, 5):
        before, after = (
            run_policy("napajedla", f"closure:method={each}", seed=seed).metrics for each in ("first-come", "order")
        )
        gains.append([before[name] - after[name] for name in ("closure_score", "weighted_delay_increment_min")])
        assert after["finished_trains"] == 36 and after["forecast_error_s"] > 0
    assert all(sum(column) > 0 for column in zip(*gains, strict=True))


async def test_it_works_the_same_over_tcp():
    model = closed(down("Pn 1", "long", "1:00"), up("Ex 2", "fast", "1:04"))
    (live,), (local,) = (await over_tcp(model, "closure")).runs, otbridge.simulate(model, "closure").runs
    assert (live.visits, live.decisions) == (local.visits, local.decisions)
    assert all(b - a > 60 for a, b in pairwise(entering(live).values()))
