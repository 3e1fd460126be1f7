"""The rules of the traffic picture, of route inference, and of what a run is judged by."""

import pytest
from railways import course
from scenes import BLOCK_1, BLOCK_2, BLOCK_3, INTO_1, INTO_3, OUT_OF_1, OUT_OF_3, Scene, fast, railway, slow

from otbridge import commands, events
from otbridge.engine.metrics.figures import delay_metrics
from otbridge.engine.metrics.outcomes import TrainOutcome
from otbridge.engine.state.energy import EnergyMeter


def rotation():
    """The vehicle of slow works `back`, which is to start at 5000."""
    back = course("back", start=5000, via="C B A", at={"A": {"arrival": 6200}})
    return railway(slow(), back, rotations=[{"courses": ["slow", "back"], "turnround_s": 200}])


# Trains that have not appeared


def test_a_train_that_a_command_has_deactivated_is_not_to_come_until_it_is_activated():
    scene, to_come = Scene(), []
    for kind in (commands.DeactivateTrain, commands.ActivateTrain, commands.RemoveTrain):
        scene.control.send(kind(train_id="fast"), reason="")
        scene.tick()
        to_come.append([each.id for each in scene.traffic.to_come()])
    assert to_come == [["slow"], ["slow", "fast"], ["slow"]]


def test_a_train_that_was_given_up_and_appears_after_all_is_a_train_like_any_other():
    scene = Scene()
    scene.tick(4800)
    assert scene.traffic.expected("fast", "B") is None
    scene.start("fast")
    assert scene.traffic.expected("fast", "B") == 4200 + (scene.traffic.time - 3900)
    assert scene.control.order("fast", "other", routes=[BLOCK_3], reason="").active


def test_a_train_is_not_overdue_while_its_vehicle_is_under_way_and_then_has_its_quarter_of_an_hour():
    scene = Scene(rotation())
    back, traffic = scene.model.course_by_id["back"], scene.traffic
    scene.start("slow")
    scene.tick(7000)
    assert traffic.is_to_come(back) and traffic.further_delay_s(back) == 0
    scene.delete("slow")
    scene.tick(7895)
    assert traffic.is_to_come(back)
    scene.tick(7900)
    assert not traffic.is_to_come(back)


def test_a_train_is_expected_to_start_a_turnround_after_its_late_vehicle():
    scene = Scene(rotation())
    scene.start("slow", 4000)
    assert scene.traffic.start_delay_s(scene.model.course_by_id["back"]) == 4700 + 400 + 200 - 5000


# Trains in the run


def test_a_train_is_overdue_to_move_from_when_its_timetable_lets_it_leave():
    scene = Scene()
    train, overdue_s = scene.bring_to_b(), []
    for time in (4150, 4160, 4200):
        scene.tick(time)
        overdue_s.append(scene.traffic.overdue_to_move_s(train))
    assert overdue_s == [0, 0, 40]


def test_a_late_train_is_overdue_to_move_only_after_its_dwell():
    scene = Scene()
    train = scene.bring_to_b(time=4300)
    scene.tick(4400)
    assert scene.traffic.overdue_to_move_s(train) == 40


def test_a_running_train_is_never_overdue_to_move_and_a_halted_one_is_at_once():
    scene = Scene()
    train = scene.start("slow")
    scene.tick(4500)
    assert scene.traffic.overdue_to_move_s(train) == 0
    scene.halt("slow")
    scene.tick(4530)
    assert scene.traffic.overdue_to_move_s(train) == 30


def test_a_train_joins_the_picture_at_its_first_event_unless_that_is_a_release():
    scene = Scene(joins_at=4000)
    scene.feed(events.RouteReleased, train_id="slow", route_id=BLOCK_1)
    scene.feed(events.RouteExit, train_id="fast", route_id=BLOCK_1)
    assert list(scene.traffic.trains) == ["fast"]


def test_an_event_at_a_station_gives_the_route_of_a_train_that_has_shown_none():
    scene = Scene(joins_at=4100)
    scene.feed(events.TrainArrival, train_id="slow", station_id="B", delay=0, route_id=INTO_3)
    assert scene.traffic.trains["slow"].route == INTO_3


@pytest.mark.parametrize(
    ("route", "offset_m", "station", "next_call"),
    [(INTO_1, 850, "B", "B"), (INTO_1, 500, None, "B"), (OUT_OF_1, 500, None, "C")],
)
def test_a_standing_train_that_is_met_in_mid_run_is_placed_by_its_report(route, offset_m, station, next_call):
    scene = Scene(joins_at=4100)
    scene.report("slow", 4110, offset_m, 0, route)
    train = scene.traffic.trains["slow"]
    assert (train.station, train.next_call().station) == (station, next_call)


def test_a_route_whose_reservation_was_not_announced_is_the_train_s_from_its_entry():
    scene = Scene(announces=False)
    train = scene.start("slow")
    assert (train.routes, scene.traffic.route_holders) == ([BLOCK_1], {BLOCK_1: "slow"})


def test_a_train_s_head_is_moved_on_from_its_last_report_for_15_seconds_at_most():
    scene = Scene()
    train, distances_m = scene.start("slow"), []
    scene.report("slow", 3700, 1000, 72)
    for time in (3705, 3715, 3760):
        scene.tick(time)
        distances_m.append(scene.traffic.distance_m(train, "B"))
    to_b_m = 3 * 3150 + 850
    assert distances_m == pytest.approx([to_b_m - 1100, to_b_m - 1300, to_b_m - 1300])


# Route inference


def inferring(mode="automatic", **options):
    """OpenTrack announces no reservations, and slow has entered the block before B at 3700."""
    scene = Scene(mode, announces=False, **options)
    train = scene.start("slow")
    scene.run_over("slow", BLOCK_2, BLOCK_3)
    return scene, train


def near_the_home_signal(scene):
    scene.report("slow", 3825, 2800, 80)
    scene.tick()


def test_a_train_is_taken_to_reserve_its_first_choice_shortly_before_it_would_have_to_brake():
    scene, train = inferring()
    scene.report("slow", 3740, 900, 80)
    scene.tick()
    assert train.routes == [BLOCK_3]
    near_the_home_signal(scene)
    assert train.routes == [BLOCK_3, INTO_1]


def test_a_slow_train_is_taken_to_ask_later_than_a_fast_one():
    scene, train = inferring()
    scene.report("slow", 3825, 2500, 20)
    scene.tick()
    assert train.routes == [BLOCK_3]
    scene.report("slow", 3830, 2550, 60)
    scene.tick()
    assert train.routes == [BLOCK_3, INTO_1]


def test_a_train_whose_speed_is_not_known_is_taken_to_run_at_its_top_speed():
    scene = Scene(railway(slow()), announces=False, joins_at=3700)
    scene.run_over("slow", BLOCK_2, BLOCK_3, each_s=150)
    train = scene.traffic.trains["slow"]
    scene.until(4030)
    assert train.routes == [BLOCK_3]
    scene.until(4130)
    assert train.routes == [BLOCK_3, INTO_1]


def test_an_inference_outlasts_a_bar_that_comes_after_it():
    scene, train = inferring("allowed")
    near_the_home_signal(scene)
    scene.control.bar_routes("slow", [INTO_1], reason="")
    scene.until(3840)
    assert train.routes == [BLOCK_3, INTO_1]


def test_a_barred_route_is_not_inferred():
    scene, train = inferring("allowed")
    scene.control.use_track("slow", "B", "3", reason="")
    scene.tick()
    near_the_home_signal(scene)
    assert train.routes == [BLOCK_3, INTO_3]


def test_an_inference_is_dropped_when_the_train_enters_another_route():
    scene, train = inferring()
    near_the_home_signal(scene)
    scene.enter("slow", INTO_3)
    assert (train.routes, scene.traffic.route_holders) == ([INTO_3], {INTO_3: "slow"})


def test_an_inference_is_dropped_when_another_train_enters_the_route():
    scene, train = inferring()
    near_the_home_signal(scene)
    for route in (INTO_1, OUT_OF_1):
        scene.feed(events.RouteEntry, train_id="stranger", route_id=route)
    scene.tick()
    assert INTO_1 not in train.routes


def test_an_inference_is_dropped_when_the_train_stands_although_it_could_go():
    scene, train = inferring()
    near_the_home_signal(scene)
    scene.halt("slow", 3850)
    scene.tick()
    assert train.routes == [BLOCK_3]


def test_the_first_announced_reservation_ends_all_inference():
    scene, train = inferring()
    near_the_home_signal(scene)
    scene.reserve("fast", BLOCK_1)
    scene.tick()
    assert train.routes == [BLOCK_3]


@pytest.mark.parametrize(("departure", "exits"), [(4210, [OUT_OF_3, None]), (4230, [None, OUT_OF_1])])
def test_an_exit_is_inferred_shortly_before_a_departure_and_for_the_train_that_asked_first(departure, exits):
    scene = Scene(railway(slow(at_b={"departure": departure}), slow("second", 3660)), announces=False)
    trains = [scene.start("slow")]
    scene.run_over("slow", BLOCK_2, BLOCK_3, INTO_3)
    trains.append(scene.start("second"))
    scene.run_over("second", BLOCK_2, BLOCK_3, INTO_1)
    scene.enter("blocker", OUT_OF_1)
    for train in trains:
        scene.arrive(train.id, "B", 4100)
    scene.until(4205)
    scene.delete("blocker")
    scene.tick()
    assert [(train.routes[1:] or [None])[0] for train in trains] == exits


# Outcomes


def outcome(**values):
    usual = {"train": "T", "category": None, "weight": 1, "entry_delay_s": 0, "exit_delay_s": 0, "energy_kwh": None}
    return TrainOutcome(**usual | {"finished": True, "stuck": False} | values)


@pytest.mark.parametrize(
    ("values", "percent"),
    [
        ({"cancelled": True, "finished": False}, 50),
        ({"cancelled": True, "finished": False, "exit_delay_s": None}, 50),
        ({"stuck": True, "finished": False, "exit_delay_s": None}, 50),
        ({"exit_delay_s": 300}, 100),
        ({"exit_delay_s": 301}, 50),
        ({"exit_delay_s": -400}, 100),
    ],
)
def test_a_train_is_punctual_if_it_is_neither_cancelled_nor_stuck_nor_over_five_minutes_late(values, percent):
    assert delay_metrics([outcome(), outcome(**values)])["punctuality_percent"] == percent


def test_a_train_that_is_removed_on_time_or_never_starts_is_cancelled_and_not_punctual():
    scene = Scene()
    scene.start("slow")
    scene.control.send(commands.RemoveTrain(train_id="slow"), reason="")
    scene.tick()
    scene.delete("slow")
    scene.stop(3900 + 900)
    metrics = scene.result().metrics
    assert (metrics["cancelled_trains"], metrics["finished_trains"], metrics["punctuality_percent"]) == (2, 0, 0)


def test_a_delay_is_judged_by_the_plan_as_it_was_before_a_command_moved_it():
    scene = Scene(railway(slow()))
    scene.bring_to_b(time=4130)
    scene.control.send(commands.SetArrivalTime(train_id="slow", station_id="C", time=5000), reason="")
    scene.depart("slow", "B", 4190)
    scene.arrive("slow", "C", 5000, planned=5000)
    (train,) = scene.result().trains
    assert (train.finished, train.entry_delay_s, train.exit_delay_s, train.lateness_s) == (True, 0, 300, 330)


def test_the_reported_delays_count_for_a_train_that_the_model_lacks():
    scene = Scene(railway(slow()))
    scene.depart("X 1", "A", 3700, planned=3650)
    scene.arrive("X 1", "B", 4200, planned=4000)
    (train,) = scene.result().trains
    assert (train.category, train.entry_delay_s, train.exit_delay_s) == ("X", 50, 200)


def test_an_unfinished_train_is_at_least_as_late_as_it_is_overdue():
    scene = Scene(railway(slow()))
    scene.bring_to_b()
    scene.stop(4800)
    (train,) = scene.result().trains
    assert (train.finished, train.stuck, train.exit_delay_s, train.lateness_s) == (False, False, 640, 640 + 100)


def test_a_train_that_is_deleted_on_its_way_has_not_finished_even_if_another_has_not_started():
    scene = Scene()
    scene.start("slow")
    scene.create("fast", 3900)
    scene.delete("slow")
    scene.stop(4000)
    assert [(train.finished, train.cancelled) for train in scene.result().trains] == [(False, True), (False, False)]


def test_an_overtaking_on_the_way_back_is_counted_where_it_happens():
    scene = Scene(railway(slow()))
    stops = "1A 2A 1B 2B 1C 2C 2B 1B 2A 1A"
    for number, (train, station) in enumerate(stops.split()):
        scene.pass_(train, station, 3600 + 10 * number, planned=3600)
    assert [tuple(each) for each in scene.result().overtakings] == [(3660, "B", "2", "1")]


def test_a_booked_stop_that_a_train_runs_through_is_missed():
    scene = Scene(railway(slow(), fast()))
    for train in ("slow", "fast"):
        scene.start(train)
    for train in ("slow", "fast"):
        scene.pass_(train, "B", 4200)
    assert [train.missed_stops for train in scene.result().trains] == [1, 0]


def test_energy_is_the_gain_in_speed_and_height_and_a_long_gap_in_the_reports_counts_for_nothing():
    stock = Scene().model.rolling_stock["slow"]
    no_drag = stock.resistance.model_copy(update={"a": 0, "b": 0, "c": 0})
    meter = EnergyMeter(stock.model_copy(update={"resistance": no_drag, "rotating_mass_factor": 1}))
    for time, speed_kmh, gradient in ((0, 0, 10), (60, 72, 10), (90, 36, 10), (200, 80, 10)):
        meter.add(time, speed_kmh, gradient)
    kinetic_j, climbed_m = 150_000 * 20**2 / 2, 600 * 0.010
    assert meter.kwh(running_s=90) == pytest.approx((kinetic_j + 150_000 * 9.81 * climbed_m) / 3.6e6, abs=0.005)
    assert meter.kwh(running_s=200) is None


def test_net_energy_adds_the_losses_and_takes_off_what_braking_recovers():
    stock = Scene().model.rolling_stock["slow"]
    no_drag = stock.resistance.model_copy(update={"a": 0, "b": 0, "c": 0})
    meter = EnergyMeter(stock.model_copy(update={"resistance": no_drag, "efficiency": 0.8, "braking_recovery": 0.5}))
    for time, speed_kmh in ((0, 0), (60, 72), (120, 0)):
        meter.add(time, speed_kmh, 0)
    assert meter.kwh(120, net=True) == pytest.approx(meter.kwh(120) * (1 / 0.8 - 0.5), abs=0.005)
