"""The three kinds of signalling, and overlaps. Expected headways are worked by hand, after Pachl."""

import pytest
from railways import STOCK, course, line, main_routes, named, run, time_of

import otbridge
from otbridge import Group, InputError
from otbridge.otd.commands import SetSendPositionReports

CAB, MOVING_BLOCK = {}, {"signalling": "moving-block", "safety_margin_m": 100}
LINESIDE = {"signalling": "lineside", "distant_m": 1000, "overlap_m": 200, "sighting_s": 12}
UNIT = {
    "length_m": 200,
    "mass_t": 400,
    "max_speed_kmh": 120,
    "max_effort_kn": 400,
    "power_kw": 6000,
    "braking_ms2": 0.7,
}
KINDS = ["cab", "lineside", "moving-block"]


def plain(*courses, keys=CAB, block_m=2000, along=None, **more):
    """20 km with a halt in the middle and no station tracks."""
    along = {"block_m": block_m} | (along or {})
    stock = STOCK | {"unit": UNIT}
    return line(*courses, places={"a": 0, "b": 10, "c": 20}, simulation=keys, along=along, rolling_stock=stock, **more)


def through(train, start=3600, stock="unit", kmh=120):
    return course(train, stock, start, "a b c", stops="", entry_speed_kmh=kmh)


def running_s(events, train, station="c"):
    return (
        time_of(events, "trainPass", train_id=train, station_id=station)
        - named(events, "routeEntry", train_id=train)[0].time
    )


def reports(model, *trains, at=3601):
    asking = [SetSendPositionReports(train_id=train, flag=True, time=1) for train in trains]
    return named(run(model, *asking, at=at, groups=set(Group)), "trainPositionReport")


def head_m(model, report):
    return 1000 * model.routes[report.route_id].km[0] + report.route_offset


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("kmh", [0, 160])
def test_block_length_and_signalling_do_not_slow_a_lone_train(kind, kmh):
    train, keys = through("X", stock="fast", kmh=kmh), {"signalling": kind}
    on_one_block = running_s(run(plain(train, block_m=20000)), "X")
    assert [running_s(run(plain(train, keys=keys, block_m=m)), "X") for m in (100, 700)] == [on_one_block] * 2
    assert kmh == 0 or on_one_block == 20000 / (160 / 3.6)


@pytest.mark.parametrize("mode", ["allowed", "reserved"])
def test_short_blocks_do_not_slow_a_train_whose_routes_the_bridge_gives(mode):
    model = plain(through("X", stock="fast", kmh=160), block_m=100).changed(route_mode=mode)
    first, *_, last = otbridge.simulate(model).runs[0].visits
    assert last.passed - first.passed == 450


def test_a_train_enters_slower_if_the_line_is_not_clear():
    model = plain(through("first"), through("second", 3625), block_m=500)
    speed_kmh = next(each.speed for each in reports(model, "second", at=3626))
    assert speed_kmh == pytest.approx(3.6 * (2 * 0.7 * 500) ** 0.5, abs=3)  # it has one block to stop in


@pytest.mark.parametrize(("keys", "expected_s"), [(CAB, 101), (LINESIDE, 125), (MOVING_BLOCK, 33)], ids=KINDS)
def test_the_minimum_headway_is_that_of_the_blocking_times(keys, expected_s):
    (row,) = otbridge.capacity(plain(through("first"), through("second", 4200), keys=keys), "a", "c").rows("headways")
    assert row["headway_s"] == pytest.approx(expected_s, abs=2)

    def lowest_speed_kmh(later_s):
        model = plain(through("first"), through("second", 3600 + later_s), keys=keys)
        return min(each.speed for each in reports(model, "second", at=3600 + later_s + 1))

    assert lowest_speed_kmh(row["headway_s"]) == 120 > lowest_speed_kmh(row["headway_s"] - 2)


def test_the_headway_on_short_blocks_includes_the_braking_distance():
    model = plain(through("X", stock="fast", kmh=160), block_m=100)
    (row,) = otbridge.capacity(model, "a", "c").rows("headways")
    assert row["headway_s"] == pytest.approx(6 + (1975 + 100 + 200) / (160 / 3.6) + 5, abs=2)


def test_after_a_warning_the_driver_brakes_until_the_main_signal_is_in_sight():
    """The signal clears just after the driver has read the distant signal. In a cab, that would be early enough."""
    lineside = LINESIDE | {"overlap_m": 0}
    trains = through("first"), through("second", 3600 + 115)
    assert min(each.speed for each in reports(plain(*trains), "second", at=3716)) == 120
    model = plain(*trains, keys=lineside)
    slowest = min(reports(model, "second", at=3716)[:100], key=lambda each: each.speed)
    speed_ms = slowest.speed / 3.6
    assert speed_ms < 30
    assert 2000 - slowest.route_offset == pytest.approx(12 * speed_ms, abs=1.5 * speed_ms)


def test_a_distant_signal_stands_at_the_longest_braking_distance_of_its_line():
    model = plain(through("U"), through("X", 4200, "fast"), keys={"signalling": "lineside"})
    assert model.signalling.of(main_routes(model, "U")[1]).distant_m == pytest.approx((160 / 3.6) ** 2 / (2 * 0.5))


def test_a_line_has_its_own_signalling():
    model = plain(through("U"), keys={"overlap_m": 50}, along=LINESIDE)
    assert model.signalling.of(main_routes(model, "U")[1]) == ("lineside", 1000, 12, 200, 0)


def test_under_moving_block_a_train_closes_up_to_the_margin_behind_a_standing_train():
    model = plain(
        through("first"),
        through("second", 3660),
        keys=MOVING_BLOCK,
        halts=[{"train": "first", "km": 5, "duration_s": 200}],
    )
    standing = {
        each.train_id: head_m(model, each) for each in reports(model, "first", "second", at=3661) if not each.speed
    }
    assert standing == {"first": 5000, "second": 5000 - 200 - 100}


def test_under_moving_block_a_station_track_takes_one_train():
    trains = course("first", dwell_s=300), course("second", start=3660)
    events = run(line(*trains, tracks=[{"id": "1"}, {"id": "2"}], simulation=MOVING_BLOCK))
    arrival = time_of(events, "trainArrival", train_id="second", station_id="B")
    assert arrival > time_of(events, "trainDeparture", train_id="first", station_id="B")


def test_under_moving_block_a_follower_does_not_take_the_route_of_the_train_ahead():
    trains = through("first"), through("second", 3640)
    model = plain(*trains, keys=MOVING_BLOCK, halts=[{"train": "first", "km": 5.3, "duration_s": 200}])
    order = [each.train_id for each in named(run(model), "routeReserved", route_id=main_routes(model, "first")[3])]
    assert order == ["first", "second"]


def crossing_at_b(overlap_m):
    trains = course("up", dwell_s=120), course("down", via="C B A", dwell_s=120)
    return run(line(*trains, tracks=[{"id": "1"}, {"id": "2"}], line_tracks=1, simulation={"overlap_m": overlap_m}))


@pytest.mark.parametrize("overlap_m", [200, 600])
def test_an_overlap_keeps_an_opposing_train_out_of_the_throat_until_the_first_train_stands(overlap_m):
    """The longer overlap ends at the opposing home signal, or the two trains would wait for each other."""
    assert named(crossing_at_b(0), "trainStopped") == []
    events = crossing_at_b(overlap_m)
    entry = next(each for each in named(events, "routeReserved", train_id="down") if "~B/" in each.route_id)
    assert entry.time == time_of(events, "trainArrival", train_id="up", station_id="B")
    assert len(named(events, "trainPass")) >= 2


@pytest.mark.parametrize(
    ("keys", "along", "message"),
    [
        ({"overlap_m": 2500}, {}, "simulation.overlap_m: an overlap of 2500 m is longer than the block"),
        (
            MOVING_BLOCK | {"distant_m": 1000},
            {},
            "simulation.distant_m: .* only lineside signalling has distant signals",
        ),
        (MOVING_BLOCK | {"overlap_m": 50}, {}, "simulation.overlap_m: .* safety margin in place of overlaps"),
        ({"safety_margin_m": 50}, {}, "simulation.safety_margin_m: has no effect with signalling = 'cab'"),
        ({}, {"signalling": "moving-block", "distant_m": 900}, r"lines\[1\].*'distant_m' has no effect"),
        (MOVING_BLOCK, {"sighting_s": 5}, r"lines\[1\].sighting_s: has no effect"),
    ],
)
def test_a_key_that_makes_no_sense_is_refused_with_the_reason(keys, along, message):
    with pytest.raises(InputError, match=message):
        plain(through("U"), keys=keys, along=along)


def test_a_key_for_the_whole_model_may_serve_only_one_line():
    model = plain(through("U"), keys={"distant_m": 900}, along={"signalling": "lineside"})
    assert model.signalling.of(main_routes(model, "U")[1]).distant_m == 900


def test_the_bundled_scenario_ranks_the_three_kinds():
    by_kind = otbridge.simulate("signalling").runs[0].by_category
    delays_s = [by_kind[kind]["mean_exit_delay_s"] for kind in ("moving-block", "cab", "lineside")]
    assert delays_s == sorted(set(delays_s))


@pytest.mark.parametrize("policy", ["approach", "eco-drive", "reschedule", "lookahead"])
@pytest.mark.parametrize("keys", [{"signalling": "lineside", "overlap_m": 200}, MOVING_BLOCK], ids=KINDS[1:])
def test_policies_that_foresee_signals_do_no_harm_and_raise_no_alarm(policy, keys):
    model = otbridge.load_model("junction").changed(route_mode="allowed", **keys)
    model = model.changed(courses=model.courses[:4])
    plain, steered = (otbridge.simulate(model, policies).runs[0] for policies in ([], [policy]))
    assert steered.metrics["weighted_lateness_min"] <= plain.metrics["weighted_lateness_min"] + 0.2
    assert steered.warnings == []
