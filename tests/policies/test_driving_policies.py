"""depart, speed-limit, approach and coast, alone and together."""

from itertools import pairwise

import pytest
from railways import course, line, main_routes, named
from wire import over_tcp

import otbridge
from otbridge import InputError, parse_time


def watched(model, *policies, seed=0):
    events = []
    run = otbridge.simulate(model, policies, seed=seed, observers=[events.append]).runs[0]
    assert not run.failed_policies
    return run, named(events, "trainPositionReport")


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
def test_depart_gives_the_thesis_example(run_policy, mode):
    at = {"B": {"arrival": "1:00:00", "departure": "1:01:00"}}
    model = line(course("Os 1", start="0:51:40", at=at), simulation={"start": "0:50"})
    stop = run_policy(model, "depart:train=Os 1,station=B,until=1:02:00", route_mode=mode).stop("Os 1", "B")
    assert (stop.departure, stop.delay_s) == (parse_time("1:02:00"), 60)


@pytest.mark.parametrize(("key", "event"), [("after_arrival_of", "arrival"), ("after_departure_of", "departure")])
def test_depart_waits_for_another_train(run_policy, key, event):
    model = line(course("Os 1"), course("Os 2", start="1:08", via="C B A"))
    run = run_policy(model, f"depart:train=Os 1,station=B,{key}=Os 2,gap_s=45")
    assert run.stop("Os 1", "B").departure == getattr(run.stop("Os 2", "B"), event) + 45


def test_depart_gives_up_on_a_train_that_does_not_come(run_policy):
    model = line(course("Os 1"), course("Os 2", start="3:00", via="C B A"))
    assert run_policy(model, "depart:train=Os 1,station=B,after_arrival_of=Os 2,max_wait_s=200").stop(
        "Os 1", "B"
    ).delay_s == pytest.approx(210, abs=10)


def test_depart_keeps_a_headway_in_each_direction(run_policy):
    ups = [course(f"Os {n}", start=3600 + 130 * n) for n in range(3)]
    run = run_policy(line(*ups, course("Os 9", via="C B A")), "depart:station=B,headway_s=400")
    assert [b - a for a, b in pairwise(run.stop(f"Os {n}", "B").departure for n in range(3))] == [400, 400]
    assert run.stop("Os 9", "B").delay_s == 0


def limited_km(model, policy, train="Os 1"):
    """From where to where on the line the train's head ran at 40 km/h."""
    _, reports = watched(model, policy)
    routes = [(model.routes[r.route_id].km, r) for r in reports if r.train_id == train and r.speed == 40]
    places = [start + r.route_offset / 1000 * (1 if end > start else -1) for (start, end), r in routes]
    return (pytest.approx(places[0], abs=0.06), pytest.approx(places[-1], abs=0.06)) if places else None


def test_a_speed_limit_is_given_by_routes_by_line_or_by_station():
    model = line(course("Os 1", stops=""), course("Os 2", via="C B A", stops=""))
    routes = main_routes(model, "Os 1")
    by_routes = (
        f"speed-limit:speed_kmh=40,start_route={routes[1]},start_offset_m=425,end_route={routes[2]},end_offset_m=850"
    )
    assert limited_km(model, by_routes) == (2, 4.1)
    assert [limited_km(model, "speed-limit:speed_kmh=40,from_km=2,to_km=4", train) for train in ("Os 1", "Os 2")] == [
        (2, 4.1),
        (4, 1.9),
    ]
    after_b = "speed-limit:speed_kmh=40,station=B,from_km=1,to_km=3"
    assert [limited_km(model, after_b, train) for train in ("Os 1", "Os 2")] == [(11.3, 13.4), (8.7, 6.6)]
    to_c = "speed-limit:speed_kmh=40,station=B,to_station=C,to_km=-2"
    assert [limited_km(model, to_c, train) for train in ("Os 1", "Os 2")] == [(10.3, 18.1), None]


def test_a_speed_limit_keeps_to_its_train_and_its_window():
    model = line(course("Os 1", stops=""), course("Os 2", start="1:30", stops=""))
    for only_second in ("train=Os 2", "start=1:20", "start=1:20,end=1:50"):
        policy = f"speed-limit:speed_kmh=40,from_km=2,to_km=4,{only_second}"
        assert [limited_km(model, policy, train) for train in ("Os 1", "Os 2")] == [None, (2, 4.1)]
    assert limited_km(model, "speed-limit:speed_kmh=40,from_km=2,to_km=4,end=1:20", "Os 2") is None


@pytest.mark.parametrize(
    ("policy", "advice"),
    [
        ("speed-limit", "needs a limit"),
        ("speed-limit:speed_kmh=40,from_km=70,to_km=80", "No route"),
        ("depart:station=pce,until=7:00", "Did you mean 'PCE'"),
        ("depart:station=PCE", "one of until"),
        ("coast:mode=fixed", "needs a stretch"),
    ],
)
def test_a_policy_that_cannot_work_says_so_at_the_start(pardubice, policy, advice):
    with pytest.raises(InputError, match=advice):
        otbridge.simulate(pardubice, policy)


def test_approach_keeps_more_speed_uses_less_energy_and_is_no_later():
    def second_train(*policies):
        run, reports = watched("junction", *policies)
        return (
            min(r.speed for r in reports if r.train_id == "Train 2"),
            run.simulator["energy_kwh_by_train"]["Train 2"],
            run.trains[1].exit_delay_s,
        )

    alone, approached, by_hand = second_train(), second_train("approach"), second_train("speed-limit")
    assert (alone[0], by_hand[0]) == (pytest.approx(65, abs=3), 95)
    assert approached[0] > 95 and approached[1] < 0.85 * alone[1] and approached[2] <= alone[2]


def test_approach_leaves_trains_alone_where_there_is_no_conflict(pardubice, run_policy):
    assert run_policy(pardubice, "approach", courses=pardubice.courses[:12]).decisions == []


def test_fixed_coasting_saves_energy_over_its_stretch():
    model = line(course("Os 1", stops=""))
    (plain, _), (run, reports) = watched(model), watched(model, "coast:from_km=2,to_km=5")
    assert 55 < min(report.speed for report in reports if 3700 < report.time < 3900) < 75
    assert run.simulator["energy_kwh"] < plain.simulator["energy_kwh"]


def test_dynamic_coasting_saves_a_tenth_of_the_energy_for_under_five_seconds(run_policy):
    for seed in (0, 1001, 1002):
        plain, coasting = run_policy("metro", seed=seed), run_policy("metro", "coast", seed=seed)
        assert coasting.simulator["energy_kwh"] < 0.9 * plain.simulator["energy_kwh"]
        assert coasting.metrics["energy_kwh"] < 0.9 * plain.metrics["energy_kwh"]
        assert coasting.metrics["mean_exit_delay_s"] - plain.metrics["mean_exit_delay_s"] <= 5


def test_slack_is_spent_but_not_overspent_and_a_late_train_does_not_coast(run_policy):
    def arrival(**more):
        run = run_policy(line(course("Os 1", **more), simulation={"supplement_percent": 7}), "coast")
        return run.stop("Os 1", "B").arrival_delay_s, len(run.decisions)

    assert arrival() == (pytest.approx(-2, abs=2), 1)
    assert arrival(entry_delay_s=10) == (pytest.approx(-25, abs=2), 0)


@pytest.mark.parametrize("scenario", ["line270", "pardubice"])
@pytest.mark.parametrize("mode", ["automatic", "allowed"])
def test_policies_combine_and_no_hold_is_dropped(run_policy, scenario, mode):
    model = otbridge.load_model(scenario).changed(route_mode=mode)
    policies = set()
    for seed in (1, 2, 3):
        run = run_policy(model, "overtake:rule=eta", "connections", "coast", seed=seed)
        policies |= {decision.policy for decision in run.decisions}
        left = {(visit.train, visit.station): visit.left for visit in run.visits}
        for release in (decision for decision in run.decisions if decision.action == "release"):
            assert left[release.train, release.station] >= release.time, release
    assert policies == {"overtake", "connections", "coast"}


@pytest.mark.parametrize(
    ("scenario", "courses", "policies"),
    [
        ("junction", slice(0, None, 6), ["approach"]),
        ("junction", slice(0, None, 6), ["speed-limit"]),
        ("metro", slice(2), ["coast", "depart"]),
        ("line270", slice(8), ["connections", "overtake:rule=eta"]),
    ],
    ids=str,
)
async def test_each_policy_works_the_same_over_tcp(scenario, courses, policies):
    model = otbridge.load_model(scenario)
    model = model.changed(
        courses=model.courses[courses], halts=model.halts[:1], policies={} if scenario == "line270" else model.policies
    )
    (live,), (local,) = (await over_tcp(model, policies)).runs, otbridge.simulate(model, policies).runs
    assert live.decisions and (live.visits, live.metrics, live.decisions) == (
        local.visits,
        local.metrics,
        local.decisions,
    )
