import pytest
from railways import course, named, network, run, time_of

import otbridge
from otbridge import Forecast, Group, InputError, Policy
from otbridge import commands as c
from otbridge.model.timetable.conflicts import planned_conflicts

BRANCH = [("A 0 B 8 C 16", 1)]
OUT, BACK = {"via": "A B C", "stops": "B C"}, {"via": "C B A", "stops": "B A"}


def shuttle(late_s=0, rotations=({"courses": ["1", "2"], "turnround_s": 300},), **more):
    courses = course("1", entry_delay_s=late_s, **OUT), course("2", start="1:25", **BACK)
    return network(*courses, **{"lines": BRANCH} | more, rotations=rotations)


def turnround_s(events, arriving="1", leaving="2", station="C"):
    left = time_of(events, "trainDeparture", train_id=leaving, station_id=station)
    return left - time_of(events, "trainArrival", train_id=arriving, station_id=station)


def test_a_punctual_vehicle_leaves_as_planned_and_a_late_one_a_turnround_after_it_arrives():
    assert time_of(run(shuttle()), "trainDeparture", train_id="2", station_id="C") == otbridge.parse_time("1:25")
    assert turnround_s(run(shuttle(late_s=1200))) == 300
    assert turnround_s(run(shuttle(late_s=1200, rotations=()))) < 0


def test_lateness_that_is_passed_on_counts_as_delay_increment():
    first, second = otbridge.simulate(shuttle(late_s=1200)).runs[0].trains
    assert (first.entry_delay_s, second.entry_delay_s) == (1200, 0)
    assert second.delay_increment_s > 600


@pytest.mark.parametrize("line_tracks", [1, 2])
def test_the_vehicle_keeps_its_platform(line_tracks):
    events = run(shuttle(lines=[("A 0 B 8 C 16", line_tracks)]), groups=set(Group))
    on_track = [
        e for e in events if getattr(e, "infra_part_id", "") == "C/1" and e.name.endswith(("Reserved", "Released"))
    ]
    assert [each.train_id for each in on_track] == ["1", "1", "2", "2"]
    assert on_track[1].time == on_track[2].time < otbridge.parse_time("1:20")
    assert "C/1~" in named(events, "routeEntry", train_id="2")[0].route_id


def test_a_turnround_takes_at_least_the_time_to_change_ends():
    assert turnround_s(run(shuttle(late_s=1200, stock={"reversal_s": 400}))) == 400


def test_at_the_edge_of_the_model_only_the_time_is_passed_on():
    courses = course("1", via="a c", entry_delay_s=1200), course("2", start="1:20", via="c a")
    model = network(*courses, lines=[("a 0 c 9", 2)], rotations=[{"courses": ["1", "2"], "turnround_s": 200}])
    assert turnround_s(run(model), station="c") == 200


def test_rotations_are_derived_first_in_first_out():
    out = [course(f"out {n}", start=3600 + 600 * n, **OUT) for n in range(3)]
    back = [course(f"back {n}", start=4600 + 600 * n, **BACK) for n in range(3)]
    model = network(*out, *back, lines=[("A 0 B 8 C 16", 2)], rotations=[{"station": "C", "turnround_s": 300}])
    onward = [model.next_course(each) for each in model.courses[:3]]
    assert [each and each.id for each in onward] == ["back 1", "back 2", None]


def test_check_finds_a_turnround_that_is_too_short():
    (clash,) = planned_conflicts(shuttle(rotations=[{"courses": ["1", "2"], "turnround_s": 900}]))
    assert (clash.train, clash.other, "too short" in clash.cause) == ("2", "1", True)


def test_a_course_whose_vehicle_is_removed_finds_another():
    events = run(shuttle(), c.RemoveTrain(train_id="1"), at="1:05")
    assert time_of(events, "trainDeparture", train_id="2", station_id="C") == otbridge.parse_time("1:25")


def test_a_connection_can_lengthen_a_turnround():
    connect = c.SetConnection(train_id="2", conn_train_id="1", station_id="C", connection_time=500)
    assert turnround_s(run(shuttle(late_s=1200), connect)) == 500


def test_an_added_train_takes_over_the_vehicle_of_its_turnround_train():
    model = network(course("1", **OUT), course("spare", start="3:00", **BACK), lines=BRANCH)
    factors = {"performance_factor_on_time": 1, "performance_factor_delayed": 1, "train_speed_type": "x"}
    added = c.AddTrain(
        train_id="2",
        rolling_stock_id="slow",
        itinerary_name="spare",
        start_time=3900,
        turnround_train_id="1",
        **factors,
    )
    assert turnround_s(run(model, added)) == pytest.approx(61, abs=1)


def test_the_picture_and_the_forecast_know_of_the_vehicle():
    """The goods train meets the late vehicle's next course, which would be long gone if it left on time."""
    seen = {}

    class Looking(Policy):
        def on_tick(self, traffic, control):
            if traffic.time == otbridge.parse_time("1:30"):
                seen["next"] = traffic.trains["1"].next_course.id
                seen["expected"] = traffic.expected("2", "A")
                seen["waits"] = {(wait.train, wait.blocked_by) for wait in Forecast(traffic, 3600).signal_waits}

    model = shuttle(late_s=1200)
    crossing = model.courses[0].shifted("3", 2100).changed(entry_delay_s=0)
    result = otbridge.simulate(
        model.changed(courses=[*model.courses, crossing], deadlock_guard="full"), [Looking()]
    ).runs[0]
    assert seen["next"] == "2"
    assert seen["expected"] == pytest.approx(otbridge.simulate(model).runs[0].stop("2", "A").arrival, abs=30)
    assert seen["waits"] & {("2", "3"), ("3", "2")}
    assert result.metrics["finished_trains"] == 3


@pytest.mark.parametrize(
    ("rotations", "second", "cause"),
    [
        (
            [["1", "2"], ["1", "3"]],
            {},
            "1 would go on as two courses; joining, splitting and shunting are not modelled",
        ),
        ([["1", "2"]], {"stock": "long"}, "different lengths; joining, splitting and shunting"),
        ([["1", "2"]], {"via": "B A"}, "1 ends at C, but 2 starts at B"),
        (
            [["1", "2"]],
            {"at": {"C": {"tracks": "2"}}},
            "no track at C from which 2 can leave; joining, splitting and shunting",
        ),
        ([["1", "4"]], {}, "there is no course '4'"),
    ],
)
def test_what_a_vehicle_cannot_do_is_refused(rotations, second, cause):
    first = course("1", at={"C": {"tracks": "1"}}, **OUT)
    courses = first, course("2", start="1:25", **BACK | second), course("3", start="1:40", **BACK)
    with pytest.raises(InputError, match=cause):
        otbridge.simulate(network(*courses, lines=BRANCH, rotations=[{"courses": each} for each in rotations]))
