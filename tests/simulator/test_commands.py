"""The effect of each train, timetable and route command on a run."""

from itertools import pairwise

import pytest
from railways import course, line, main_routes, named, run, time_of

from otbridge import commands as c
from otbridge.simulator.simulation import Simulation

T = {"train_id": "Os 1"}
AT_B = {"train_id": "Os 1", "station_id": "B"}
WATCH = c.SetSendPositionReports(**T, flag=True, time=1)


@pytest.fixture(scope="module")
def model():
    return line(course("Os 1"), course("Os 2", start="1:10", via="C B A"))


@pytest.fixture(scope="module")
def plain(model):
    return run(model, WATCH)


def reports(events, start=0, end=1e9):
    return [report for report in named(events, "trainPositionReport") if start <= report.time <= end]


def top_speed(events, *window):
    return max(report.speed for report in reports(events, *window))


def stretch(model, first=1, last=2):
    routes = main_routes(model, "Os 1")
    return {
        "start_route_id": routes[first],
        "start_route_offset": 500,
        "end_route_id": routes[last],
        "end_route_offset": 9999,
    }


def test_position_reports_come_once_or_at_the_interval_and_can_be_stopped(model):
    assert len(reports(run(model, c.SetSendPositionReports(**T, flag=True)))) == 1
    times = [report.time for report in reports(run(model, c.SetSendPositionReports(**T, flag=True, time=7)))]
    assert {b - a for a, b in pairwise(times)} == {7}
    assert reports(run(model, WATCH, c.SetSendPositionReports(**T, flag=False))) == []


def test_a_requested_speed_holds_from_its_time_until_its_reset(model):
    events = run(model, WATCH, c.SetRequestedSpeed(**T, speed=40, time=3700), c.ResetRequestedSpeed(**T, time=3900))
    assert [top_speed(events, *window) for window in ((0, 3700), (3725, 3900), (3900, 4000))] == [80, 40, 80]


def test_a_requested_speed_of_zero_stops_the_train(model):
    events = run(model, c.SetRequestedSpeed(**T, speed=0, time=3700), c.ResetRequestedSpeed(**T, time=3900))
    assert time_of(events, "trainStopped", stop_type="stopUnknown") == pytest.approx(3700 + 80 / 3.6 / 0.5, abs=1)


def test_a_requested_deceleration_holds_until_its_reset(model, plain):
    gentle = c.SetRequestedDeceleration(**T, deceleration=0.2)
    assert min(report.acceleration for report in reports(run(model, WATCH, gentle))) == pytest.approx(-0.2, abs=0.001)
    assert run(model, WATCH, gentle, c.ResetRequestedDeceleration(**T)) == plain


def test_a_maximum_acceleration_holds_until_its_reset(model, plain):
    gentle = c.SetMaximumAcceleration(**T, acceleration=0.1)
    assert max(report.acceleration for report in reports(run(model, WATCH, gentle), 3602)) == 0.1
    assert run(model, WATCH, gentle, c.ResetMaximumAcceleration(**T)) == plain


@pytest.mark.parametrize(("head_only", "free_from_m"), [(False, 100), (True, 0)])
def test_a_position_speed_holds_from_its_start_until_the_tail_or_head_has_left(model, head_only, free_from_m):
    routes = main_routes(model, "Os 1")
    seen = reports(run(model, WATCH, c.SetPositionSpeed(speed=30, head_only_flag=head_only, **stretch(model))))
    inside = [r for r in seen if (r.route_id == routes[1] and r.route_offset >= 500) or r.route_id == routes[2]]
    assert {report.speed for report in inside} == {30}
    assert next(r.route_offset for r in seen if r.route_id == routes[3] and r.speed > 30) == pytest.approx(
        free_from_m + 10, abs=10
    )


@pytest.mark.parametrize("more", [{"speed": 200}, {"train_id": "Os 2"}, {"end_time": 3620}, {"start_time": 4000}])
def test_a_position_speed_that_does_not_apply_changes_nothing(model, plain, more):
    assert run(model, WATCH, c.SetPositionSpeed(**{"speed": 30} | stretch(model) | more)) == plain


def test_a_coasting_train_slows_to_the_floor_and_then_pulls_again(model):
    routes = main_routes(model, "Os 1")
    seen = reports(run(model, WATCH, c.SetPositionCoasting(**T, speed=70, **stretch(model))))
    speeds = [report.speed for report in seen if report.route_id in routes[1:3]]
    assert speeds == sorted(speeds, reverse=True) and speeds[-1] == 70
    assert max(report.speed for report in seen if report.route_id == routes[3]) == 80


def test_a_train_with_its_engine_off_only_rolls(model):
    switch = [
        c.SetEngineSwitch(**T, switch_on_off_flag=flag, time=time) for flag, time in ((False, 3700), (True, 3800))
    ]
    events = run(model, WATCH, *switch)
    assert all(report.acceleration < 0 for report in reports(events, 3701, 3800))
    assert top_speed(events, 3800) == 80


def test_performance_depends_on_whether_the_train_is_late(model):
    events = run(model, WATCH, c.SetPerformance(**T, performance_factor_on_time=0.5, performance_factor_delayed=0.9))
    arrival = time_of(events, "trainArrival", **AT_B)
    assert (top_speed(events, 0, arrival), top_speed(events, arrival)) == (40, 72)


@pytest.mark.parametrize("lifted_by", ["reset", "end time", "another"])
def test_a_train_stops_at_its_movement_authority_until_that_is_lifted(model, lifted_by):
    routes = main_routes(model, "Os 1")
    authority = c.SetMovementAuthority(
        **T, route_id=routes[2], route_offset=300, end_time=4200 if lifted_by == "end time" else None
    )
    further = c.SetMovementAuthority(**T, route_id=routes[3], route_offset=0, start_time=4200, end_time=4210)
    lifts = {"reset": [c.ResetMovementAuthority(**T, time=4200)], "end time": [], "another": [further]}
    events = run(model, WATCH, authority, *lifts[lifted_by])
    assert [(event.route_id, event.route_offset) for event in named(events, "trainStopped")] == [(routes[2], 300)]
    assert top_speed(events, 4000, 4200) == 0 < top_speed(events, 4201, 4202)


def test_the_thesis_example_of_a_departure_command():
    timetable = {"A": {"arrival": "1:00:00", "departure": "1:01:00"}}
    model = line(
        course("Os 1", start="0:50", via="X A C", stops="A", at=timetable),
        places={"X": 0, "A": 10, "C": 20},
        simulation={"start": "0:50"},
    )
    wait = c.SetWaitForDepartureCommand(**T, flag=True)
    (left,) = named(
        run(model, wait, c.SetDepartureCommand(**T, time=3720), at="0:55"), "trainDeparture", station_id="A"
    )
    assert (left.time, left.delay) == (3720, 60)
    assert named(run(model, wait, at="0:55"), "trainDeparture", station_id="A") == []
    assert time_of(run(model, wait, c.SetDepartureCommand(**T), at="0:55"), "trainDeparture", station_id="A") == 3660


def test_a_departure_command_permits_one_departure():
    model = line(course("Os 1", via="A h B C", stops="h B"), places={"A": 0, "h": 5, "B": 10, "C": 20})
    events = run(model, c.SetWaitForDepartureCommand(**T, flag=True), c.SetDepartureCommand(**T))
    assert [event.station_id for event in named(events, "trainDeparture")] == ["A", "h"]


def test_planned_times_change_the_reported_delay_and_the_departure(model, plain):
    arrival = time_of(plain, "trainArrival", **AT_B)
    changes = [
        c.SetArrivalTime(**AT_B, time=arrival - 40),
        c.SetDepartureTime(**AT_B, time=4500),
        c.SetPassingTime(**T, station_id="C", time=4000),
    ]
    events = run(model, *changes)
    assert named(events, "trainArrival", **AT_B)[0].delay == 40
    assert [(event.time, event.delay) for event in named(events, "trainDeparture", **AT_B)] == [(4500, 0)]
    (end,) = named(events, "trainPass", **T, station_id="C")
    assert end.delay == end.time - 4000


def test_a_new_departure_at_the_origin_moves_the_trains_start(model):
    assert (
        time_of(
            run(model, c.SetDepartureTime(train_id="Os 2", station_id="C", time=3900)), "trainCreated", train_id="Os 2"
        )
        == 3900
    )


def test_a_dwell_time_is_a_duration(model):
    events = run(model, c.SetDwellTime(**AT_B, time=300))
    assert time_of(events, "trainDeparture", **AT_B) - time_of(events, "trainArrival", **AT_B) == 300


def test_stops_are_dropped_and_added(model):
    assert named(run(model, c.SetStop(**AT_B, stop_flag=False)), "trainArrival", **AT_B) == []
    through = line(course("Os 1", stops=""))
    assert len(named(run(through, c.SetStop(**AT_B, stop_flag=True)), "trainArrival")) == 1
    too_late = time_of(run(through), "trainPass", **AT_B) - 10
    assert named(run(through, c.SetStop(**AT_B, stop_flag=True), at=too_late), "trainArrival") == []


def test_a_timetable_entry_adds_a_station():
    events = run(
        line(course("Os 1", via="A C")),
        c.AddTimetableEntry(**AT_B, arrival_time=4000, departure_time=4300, dwell_time=10),
    )
    assert time_of(events, "trainDeparture", **AT_B) == 4300


def test_a_terminal_station_ends_the_course(model):
    events = run(model, c.SetTerminalStation(**AT_B))
    assert named(events, "trainDeparture", **AT_B) == []
    assert time_of(events, "trainDeleted", **T) == time_of(events, "trainArrival", **AT_B) + 60


def test_resetting_the_timetable_undoes_its_changes(model, plain):
    changes = [
        c.SetDwellTime(**AT_B, time=300),
        c.SetTerminalStation(**AT_B),
        c.SetDepartureTime(train_id="Os 2", station_id="C", time=3900),
    ]
    assert run(model, WATCH, *changes, c.ResetTimetable()) == plain


def test_a_connection_holds_the_train_up_to_its_maximum_or_until_cancelled(model, plain):
    pair = AT_B | {"conn_train_id": "Os 2"}
    feeder, planned = time_of(plain, "trainArrival", train_id="Os 2"), time_of(plain, "trainDeparture", **AT_B)

    def departure(*commands):
        return time_of(run(model, *commands), "trainDeparture", **AT_B)

    assert departure(c.SetConnection(**pair, connection_time=120)) == feeder + 120
    assert departure(c.SetConnection(**pair, connection_time=120, max_connection_time=200)) == planned + 200
    assert departure(c.SetConnection(**pair, connection_time=120), c.CancelConnection(**pair)) == planned


def test_joining_is_refused_with_a_message(model, plain, caplog):
    assert run(model, WATCH, c.SetConnection(**AT_B, conn_train_id="Os 2", connection_time=1, join_flag=True)) == plain
    assert "cannot join or split" in caplog.text


def test_an_added_train_runs_to_its_timetable_and_leaves_the_others_alone(model, plain):
    new = {"train_id": "Extra"}
    entry = c.AddTimetableEntry(**new, station_id="B", arrival_time=5300, departure_time=5500)
    add = c.AddTrain(
        **new,
        rolling_stock_id="fast",
        train_speed_type="",
        itinerary_name="Os 1",
        start_time=5000,
        performance_factor_on_time=1,
        performance_factor_delayed=1,
    )
    events = run(model, entry, add, at="1:05")
    assert [event.time for event in named(events, "trainDeparture", **new)] == [5000, 5500]
    assert len(named(events, "trainDeleted", **new)) == 1
    assert [event for event in events if event.train_id != "Extra"] == [
        event for event in plain if event.name != "trainPositionReport"
    ]


def test_a_removed_train_is_deleted_and_frees_its_routes(model):
    events = run(model, c.RemoveTrain(**T), at=3700)
    assert time_of(events, "trainDeleted", **T) == 3700
    assert len(named(events, "routeReleased", **T)) == len(named(events, "routeReserved", **T)) + 1


def test_a_deactivated_course_does_not_run_until_it_is_activated(model, plain):
    off = c.DeactivateTrain(train_id="Os 2")
    assert named(run(model, off), "trainCreated", train_id="Os 2") == []
    assert run(model, WATCH, off, c.ActivateTrain(train_id="Os 2")) == plain


@pytest.mark.parametrize(("priority", "track"), [(1, "3"), (2, "1")])
def test_the_start_itinerary_is_chosen_by_priority(priority, track):
    model = line(course("Os 1", start="1:05", via="B C", at={"B": {"tracks": ["3", "1"]}}))
    first = named(run(model, c.SetPriorityOfStartItinerary(**T, priority=priority)), "routeEntry")[0]
    assert model.routes[first.route_id].from_track == track


def entered(events):
    return [event.route_id for event in named(events, "routeEntry", **T)]


def test_the_allowed_mode_reserves_only_allowed_routes(model):
    model, routes = model.changed(route_mode="allowed"), main_routes(model, "Os 1")
    allow = [c.SetRouteAllowed(**T, route_id=route) for route in routes]
    assert entered(run(model)) == []
    assert entered(run(model, *allow)) == list(routes)
    bar = c.SetRouteDisallowed(**T, route_id=routes[3])
    assert entered(run(model, *allow, bar)) == list(routes[:3])
    later = run(model, *allow, bar, c.SetRouteAllowed(**T, route_id=routes[3], time=4000))
    assert time_of(later, "routeReserved", route_id=routes[3]) == 4000


def test_the_reserved_mode_reserves_what_is_asked_for_and_never_takes_it_back(model):
    routes = main_routes(model, "Os 1")
    simulation = Simulation(model.changed(route_mode="reserved"))
    simulation.run(3601)
    for command in [
        *(c.SetRouteReserve(**T, route_id=route) for route in routes),
        c.CancelRoute(**T, route_id=routes[3]),
    ]:
        simulation.apply(command)
    events = simulation.run(3630)
    simulation.apply(c.CancelRoute(**T, route_id=routes[2]))
    assert entered(events + simulation.run()) == list(routes[:3])


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        (c.SetRequestedSpeed(train_id="OS1", speed=0), "Did you mean 'Os 1'?"),
        (c.SetStop(**T, station_id="b", stop_flag=False), "Did you mean 'B'?"),
        (c.SetMovementAuthority(**T, route_id="L-2-R:A-B/1.1-A-B/1.2", route_offset=0), "Did you mean 'L-2-R:"),
        (c.SetRequestedSpeed(train_id="Os 2", speed=0), "on or after trainCreated"),
        (c.SetRouteDisallowed(**T, route_id="L-3-R:A-B/1.2~A-B/1.3"), "the route mode is automatic"),
    ],
)
def test_a_command_that_cannot_work_changes_nothing_and_says_why(model, plain, command, advice, caplog):
    assert run(model, WATCH, command) == plain
    assert advice in caplog.text
