"""The ten points on event order, and the metrics."""

import pytest
from railways import catching_up, course, line, main_routes

import otbridge
from otbridge import events as e
from otbridge.engine.engine import Engine


def fed(*events, model=None):
    engine = Engine(model)
    for event in events:
        engine.handle(event)
    return engine


def at(kind, station, time, delay=0, train="T"):
    return kind(train_id=train, station_id=station, time=time, delay=delay)


def on(kind, route, time):
    return kind(train_id="T", route_id=route, time=time)


def report(route, offset, time):
    return e.TrainPositionReport(
        train_id="T", route_id=route, route_offset=offset, time=time, delay=0, speed=36, acceleration=0
    )


START = [
    e.SimReadyForSimulation(),
    e.SimServerStarted(),
    e.SimStarted(time=0),
    e.TrainCreated(train_id="T", time=0),
    on(e.RouteEntry, "r1", 0),
    at(e.TrainDeparture, "A", 0),
]


def test_a_pass_after_a_stop_is_part_of_the_stop():
    run = (
        fed(
            *START,
            at(e.TrainArrival, "B", 100),
            at(e.TrainDeparture, "B", 130),
            at(e.TrainPass, "B", 131),
            at(e.TrainPass, "C", 200),
        )
        .finish()
        .runs[0]
    )
    assert [(v.station, v.arrival, v.departure, v.passed) for v in run.visits] == [
        ("A", None, 0, None),
        ("B", 100, 130, None),
        ("C", None, None, 200),
    ]


def test_the_clock_does_not_go_back():
    signal = e.SignalPassed(train_id="T", signal_id="s", signal_type="Main", time=130)
    assert fed(*START, at(e.TrainPass, "B", 131), signal).current_run.traffic.time == 131


def test_a_route_is_occupied_until_its_exit_and_held_until_its_release():
    engine = fed(*START, on(e.RouteReserved, "r2", 5), on(e.RouteEntry, "r2", 10), on(e.RouteExit, "r1", 20))
    traffic = engine.current_run.traffic
    assert (traffic.occupied, traffic.route_holders) == ({"r2": "T"}, {"r1": "T", "r2": "T"})
    engine.handle(on(e.RouteReleased, "r1", 25))
    assert (traffic.route_holders, traffic.trains["T"].routes) == ({"r2": "T"}, ["r2"])


def test_late_events_do_not_bring_a_deleted_train_back():
    traffic = fed(
        *START, e.TrainDeleted(train_id="T", time=50), report("r1", 9, 49), on(e.RouteReleased, "r1", 55)
    ).current_run.traffic
    assert (traffic.trains, traffic.occupied, traffic.route_holders, len(traffic.all_trains)) == ({}, {}, {}, 1)


@pytest.mark.parametrize(("stopped_at", "finished"), [(50, 0), (60, 1)])
def test_a_train_deleted_by_a_manual_stop_has_not_arrived(stopped_at, finished):
    summary = fed(
        *START, e.TrainDeleted(train_id="T", time=50), e.SimStopped(time=stopped_at), on(e.RouteReleased, "r1", 65)
    ).finish()
    assert [run.metrics["finished_trains"] for run in summary.runs] == [finished]


def test_each_start_is_a_new_run_and_a_continuation_is_not():
    first = [*START, e.SimPaused(time=500), e.SimContinued(time=500), e.SimStopped(time=900)]
    runs = fed(*first, *START[2:], at(e.TrainPass, "B", 10), *START[2:]).finish().runs
    assert [(run.end, run.ended, len(run.visits)) for run in runs] == [
        (900, "stopped", 1),
        (10, "lost", 2),
        (0, "unfinished", 1),
    ]


def test_a_lagging_report_does_not_take_a_train_back():
    train = fed(
        *START, on(e.RouteEntry, "r2", 10), report("r1", 990, 9), report("r1", 999, 10)
    ).current_run.traffic.trains["T"]
    assert (train.route, train.offset_m) == ("r2", 0)


def test_a_train_met_in_mid_run_is_placed_in_its_timetable():
    model = catching_up()
    entry = e.RouteEntry(train_id="Os 1", route_id=main_routes(model, "Os 1")[2], time=3700)
    traffic = fed(entry, model=model).current_run.traffic
    train = traffic.trains["Os 1"]
    assert train.has_left("A") and not train.has_reached("B")
    assert train.next_stop().station == "B"
    assert traffic.distance_m(train, "B") == pytest.approx(10_300 - 2 * 1575, abs=1)


def test_delay_metrics_are_signed_and_weighted():
    courses = [course("Os 1", category="Os"), course("Ex 2", category="Ex")]
    model = line(*courses, categories={"Os": {}, "Ex": {"weight": 1.8}})
    due = model.courses[0].timetable[-1].time_in
    journeys = [
        at(e.TrainDeparture, "A", 3660, 60, "Os 1"),
        at(e.TrainDeparture, "A", 3700, 100, "Ex 2"),
        at(e.TrainPass, "C", due + 40, 40, "Ex 2"),
        at(e.TrainPass, "C", due + 360, 360, "Os 1"),
    ]
    run = fed(*journeys, model=model).finish().runs[0]
    assert run.metrics["delay_increment_min"] == 4
    assert run.metrics["weighted_delay_increment_min"] == pytest.approx((300 - 1.8 * 60) / 60)
    assert (run.metrics["mean_exit_delay_s"], run.metrics["punctuality_percent"]) == (200, 50)
    assert {name: each["mean_delay_increment_s"] for name, each in run.by_category.items()} == {"Ex": -60, "Os": 300}


@pytest.mark.parametrize(("other", "count"), [("A B C", 1), ("C B A", 0), ("A B D", 0), ("D B C", 0)])
def test_only_a_swap_on_a_shared_stretch_is_an_overtaking(other, count):
    slow = [
        at(e.TrainDeparture, "A", 0),
        at(e.TrainArrival, "B", 100),
        at(e.TrainDeparture, "B", 300),
        at(e.TrainArrival, "C", 400),
    ]
    fast = [
        at(e.TrainPass, station, time, train="F") for station, time in zip(other.split(), (90, 200, 290), strict=True)
    ]
    run = fed(*sorted(slow + fast, key=lambda event: event.time)).finish().runs[0]
    assert run.overtakings == [(200, "B", "F", "T")][:count]


@pytest.mark.parametrize(("end", "stuck"), [(500, 0), (1100, 1)])
def test_a_train_is_stuck_after_a_quarter_of_an_hour(end, stuck):
    run = (
        fed(*START, at(e.TrainArrival, "B", 100), e.TrainDeleted(train_id="T", time=end), e.SimStopped(time=end))
        .finish()
        .runs[0]
    )
    assert run.metrics["stuck_trains"] == stuck


def test_the_energy_estimate_is_near_the_simulators_own_figure(pardubice):
    run = otbridge.simulate(pardubice, seed=2).runs[0]
    assert run.metrics["energy_kwh"] == pytest.approx(run.simulator["energy_kwh"], rel=0.03)
