"""Reversals, rings, triangles and platforms."""

from itertools import pairwise, permutations

import pytest
from railways import RING, STOCK, TWO_LAPS, course, main_routes, named, network, run, time_of

import otbridge
from otbridge import Call, Group, InputError
from otbridge import commands as c
from otbridge.model.files.toml import build_model
from otbridge.simulator.studies.conflicts import simulated_conflicts

WYE = [("T 0 J 5", 2), ("J 5 N 12", 1), ("J 5 S 11", 1)]


def simulated(model, *policies, **options):
    return otbridge.simulate(model, policies, **options).runs[0]


def stood_s(result, train, at):
    stop = result.stop(train, at)
    return stop.departure - stop.arrival


@pytest.mark.parametrize("mode", ["automatic", "allowed", "reserved"])
def test_a_train_reverses_at_a_terminus_and_calls_twice_on_the_way(mode):
    model = network(course("X", via="N J T J S", stops="J S"), lines=WYE, stock={"reversal_s": 200})
    result = simulated(model.changed(route_mode=mode))
    assert [str(stop.call) for stop in result.stops] == ["N", "J", "T", "J#2", "S"]
    assert stood_s(result, "X", "T") == pytest.approx(200, abs=1)
    assert stood_s(result, "X", Call("J", 2)) == pytest.approx(60, abs=1)
    assert (result.metrics["finished_trains"], result.warnings) == (1, [])


def test_head_and_tail_change_places():
    def time_to_signal_s(length_m):
        model = network(course("X", via="J T J", stops="J"), lines=WYE, stock={"length_m": length_m})
        events = run(model)
        left = time_of(events, "trainDeparture", station_id="T")
        return next(event.time for event in named(events, "routeEntry") if event.time >= left) - left

    assert time_to_signal_s(600) == 0  # it fills its track, so its tail stands at the other signal
    assert time_to_signal_s(100) == pytest.approx(39, abs=4)  # 500 m, at about 0.9 m/s² up to 60 or 80 km/h


def test_a_train_reverses_at_the_end_of_a_single_line_that_has_no_station_tracks():
    model = network(course("X", via="A b A", stops="A"), lines=[("A 0 b 4", 1)])
    assert [str(stop.call) for stop in simulated(model).stops] == ["A", "b", "A#2"]


def test_a_reversal_cannot_be_commanded_away():
    model = network(course("X", via="J T J"), lines=WYE)
    events = run(model, c.SetStop(train_id="X", station_id="T", stop_flag=False))
    assert time_of(events, "trainDeparture", station_id="T") - time_of(events, "trainArrival", station_id="T") >= 60


def test_lines_that_count_towards_each_other_need_no_reversal():
    model = network(course("X", via="a J b", stops=""), lines=[("a 0 J 6", 2), ("b 0 J 9", 2)])
    assert [visit.passed is not None for visit in simulated(model).visits] == [False, True, True]


def test_a_branch_that_continues_the_kilometres_is_not_flipped():
    model = network(course("X", via="N J S", stops=""), lines=WYE)
    assert stood_s(simulated(model), "X", "J") == pytest.approx(60, abs=1)


def test_a_ring_is_run_twice_over_the_same_routes():
    model = network(course("K", via=TWO_LAPS, stops="b C"), lines=RING)
    routes = main_routes(model, "K")
    assert routes[: len(routes) // 2] == routes[len(routes) // 2 :]
    assert " ".join(str(visit.call) for visit in simulated(model).visits) == "A b C d A#2 b#2 C#2 d#2 A#3"


def test_a_course_that_is_longer_than_the_run_out_is_not_cut_short():
    model = network(course("K", via="A b C d " * 40 + "A", stops=""), lines=RING)
    assert time_of(run(model), "trainDeleted") == pytest.approx(model.courses[0].timetable[-1].departure, abs=5)
    assert model.courses[0].timetable[-1].departure > model.courses[0].start + model.simulation.run_out_s


def test_an_itinerary_may_use_its_routes_again():
    plain = network(course("K", via=TWO_LAPS, stops="b C"), lines=RING)
    stated = plain.changed(
        itineraries={"round": main_routes(plain, "K")}, courses=[plain.courses[0].changed(itineraries="round")]
    )
    assert simulated(stated).visits == simulated(plain).visits


def test_more_trains_than_a_ring_has_blocks_do_not_lock_it():
    model = network(*(course(f"K{n}", start=3600 + n, via=TWO_LAPS, stops="b C") for n in range(14)), lines=RING)
    assert simulated(model).metrics["finished_trains"] == 14


def test_six_trains_at_once_get_through_a_triangle():
    routes = {}
    for arm in "PQR":
        parts = [[f"{arm}1", 2000], [f"{arm}2", 2000]]
        routes[f"{arm} in"] = {"sections": parts, "from_station": arm, "next": [arm + to for to in "PQR" if to != arm]}
        routes[f"{arm} out"] = {"sections": parts[::-1], "stations": [{"station": arm, "offset_m": 4000}]}
    for one, other in permutations("PQR", 2):
        curve = [["".join(sorted(one + other)) + end, 400] for end in (one, other)]
        routes[one + other] = {"sections": curve, "next": [f"{other} out"]}
    courses = [course(one + other, via=f"{one} {other}") for one, other in permutations("PQR", 2)]
    model = build_model({"rolling_stock": STOCK, "routes": routes, "courses": courses})
    assert simulated(model).metrics["finished_trains"] == 6


def test_a_train_waits_rather_than_take_a_long_line():
    lines = [("a 0 B 5", 2), ("B 0 X 30 C 60", 2), ("B 0 C 10", 2), ("C 0 d 5", 2)]
    halts = [{"train": "1", "km": 1, "line": "L2", "duration_s": 120}]
    model = network(course("1", via="a B C d"), course("3", start="1:02", via="a B C d"), lines=lines, halts=halts)
    assert {model.routes[event.route_id].line for event in named(run(model), "routeEntry")} == {"L0", "L2", "L3"}


def test_a_train_that_waits_to_start_keeps_others_off_its_track():
    waiting = course("D", start="1:15", via="E W", stops="W", appears_before_s=900)
    model = network(waiting, course("U", start="1:01", via="W E", stops="E"), lines=[("W 0 E 8", 1)], tracks=1)
    result = simulated(model)
    assert result.stop("U", "E").arrival > result.stop("D", "E").departure
    assert (result.metrics["finished_trains"], result.warnings) == (2, [])
    assert [(each.train, each.other) for each in simulated_conflicts(model)] == [("U", "D")]


def test_two_trains_that_start_together_take_two_tracks_and_a_third_waits_outside():
    model = network(
        *(course(name, via="A B", start="1:05", appears_before_s=300) for name in "123"), lines=[("A 0 B 6", 1)]
    )
    entries = named(run(model, groups=set(Group)), "infraPartEntry")
    assert [(each.train_id, each.infra_part_id) for each in entries if each.time < 3900] == [("1", "A/1"), ("2", "A/2")]


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"via": "N S"}, r"from N \(call 1\) to S \(call 2\): it would have to change ends at J, so give it a call"),
        ({"via": "T J x"}, r"from J \(call 2\) to x \(call 3\): no routes lead from the one to the other"),
        ({"via": "x y x"}, r"from y \(call 2\) to x \(call 3\): it would have to change ends at y, which needs a"),
        ({"via": "T J", "at": {"J": {"tracks": ["9"]}}}, "no route on that path uses track 9 at J"),
        ({"via": "T J", "stops": "J", "stock": "huge"}, "J has no platform track on that path for a train of 700 m"),
    ],
)
def test_a_course_that_cannot_run_names_the_two_calls_and_the_cause(entries, cause):
    stock = STOCK | {"huge": STOCK["long"] | {"length_m": 700}}
    with pytest.raises(InputError, match=cause):
        network(course("X", **entries), lines=[*WYE, ("x 0 y 4", 2)], rolling_stock=stock)


def test_a_train_that_leaves_later_never_arrives_earlier():
    def arrival(delay_s):
        late = course("X", "fast", via="a b", stops="b", performance=0.8, performance_delayed=1, entry_delay_s=delay_s)
        return time_of(run(network(late, lines=[("a 0 b 12", 2)])), "trainArrival")

    arrivals = [arrival(delay_s) for delay_s in range(0, 240, 10)]
    assert all(later >= earlier - 1 for earlier, later in pairwise(arrivals))
    assert arrivals[-1] < arrivals[0] + 230 - 60
