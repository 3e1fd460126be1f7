"""The rules for a model that differs from OpenTrack's: planned times, aliases, missing trains and refused routes."""

import pytest
from railways import course, main_routes
from scenes import BLOCK_1, BLOCK_2, BLOCK_3, INTO_1, INTO_3, OUT_OF_1, Scene, fast, only, railway, slow

from otbridge import commands


def fit(scene, kind):
    return next((each.examples for each in scene.result().model_fit if each.kind == kind), [])


# Planned times


def plan(scene, train="slow"):
    """The planned times of a course in the picture's model, after the next tick."""
    scene.tick()
    timetable = scene.traffic.model.course_by_id[train].timetable
    return [time for entry in timetable for time in (entry.arrival, entry.departure) if time is not None]


def test_a_time_that_has_not_been_shown_has_the_offset_that_was_seen_last_before_it():
    scene = Scene()
    scene.start("slow", 3700, planned=3700)
    assert plan(scene) == [3700, 4200, 4260, 4800]
    scene.arrive("slow", "B", 4300, planned=4250)
    assert plan(scene) == [3700, 4250, 4310, 4850]


def test_a_time_before_the_first_that_was_shown_has_the_course_s_first_offset():
    scene = Scene(joins_at=4000)
    scene.arrive("slow", "B", 4130, planned=4130)
    assert plan(scene) == [3630, 4130, 4190, 4730]


@pytest.mark.parametrize(("offset_s", "start_of_third"), [(100, 6100), (200, 6000)])
def test_a_course_that_has_shown_nothing_has_the_offset_on_which_two_courses_agree(offset_s, start_of_third):
    scene = Scene(railway(slow(), fast(), slow("third", 6000)))
    scene.start("slow", 3700, planned=3700)
    assert plan(scene, "third")[0] == 6000
    scene.start("fast", 3900 + offset_s, planned=3900 + offset_s)
    assert plan(scene, "third")[0] == start_of_third


def test_a_train_that_appears_too_early_for_the_common_offset_is_taken_to_be_planned_earlier():
    scene = Scene()
    scene.start("slow")
    scene.create("fast", 3800)
    assert plan(scene, "fast") == [3800, 4100, 4350]


def test_a_time_that_a_command_has_changed_shows_nothing():
    scene = Scene()
    scene.start("slow")
    scene.control.send(commands.SetArrivalTime(train_id="slow", station_id="B", time=4300), reason="")
    scene.tick()
    scene.arrive("slow", "B", 4300, planned=4300)
    assert plan(scene) == [3600, 4100, 4160, 4700]


@pytest.mark.parametrize(("planned", "taken"), [(4130, 4100), (4070, 4070)])
def test_where_commands_cannot_be_seen_an_offset_may_fall_but_never_rises(planned, taken):
    scene = Scene(listens=True)
    scene.start("slow")
    scene.arrive("slow", "B", 4130, planned=planned)
    assert plan(scene)[1] == taken


@pytest.mark.parametrize(("delay_s", "taken"), [(0, 4200), (20, 4200), (30, 4270)])
def test_a_pass_shows_nothing_if_it_reports_no_delay_or_that_of_the_station_before(delay_s, taken):
    scene = Scene()
    scene.start("fast", 3920)
    scene.pass_("fast", "B", 4300, planned=4300 - delay_s)
    assert plan(scene, "fast")[1] == taken


@pytest.mark.parametrize(("planned", "is_trusted"), [(4130, True), (4070, False)])
def test_slack_is_not_trusted_once_opentrack_has_planned_a_run_shorter_than_the_model(planned, is_trusted):
    scene = Scene()
    scene.start("slow")
    scene.arrive("slow", "B", 4130, planned=planned)
    assert scene.traffic.planned_times.trusts_slack("slow") is is_trusted


def test_a_train_that_is_on_time_by_opentrack_s_later_plan_has_no_delay_even_if_no_tick_follows():
    scene = Scene(railway(slow()))
    train = scene.create("slow", 3700)
    scene.depart("slow", "A", planned=3700)
    (outcome,) = scene.result().trains
    assert (outcome.entry_delay_s, outcome.exit_delay_s) == (0, 0) and train.course.start == 3700


def test_the_entry_delay_of_a_train_that_has_not_started_follows_the_common_offset():
    scene = Scene(railway(slow(), fast(start=3650), slow("third", 3700)))
    scene.start("slow", 3700, planned=3700)
    third = scene.create("third", 3800)
    assert third.entry_delay_s == 100
    scene.start("fast", planned=3750)
    scene.tick()
    assert third.entry_delay_s == 0


def test_each_kind_of_difference_is_named_once_when_it_first_shows():
    scene = Scene()
    scene.start("slow", 3700, planned=3700)
    assert len(scene.warnings) == 1
    scene.start("fast", 3950, planned=3950)
    scene.create("X 1")
    scene.create("X 2")
    first, second = scene.warnings
    assert "plans slow at A for 01:01:40" in first and "later" in first and "'X 1' is not in the model" in second


# Aliases


@pytest.mark.parametrize(("planned", "station"), [(4100, "B"), (4130, "B"), (4131, "Bee")])
def test_an_unknown_station_is_the_next_call_if_opentrack_plans_it_for_the_same_time(planned, station):
    scene = Scene()
    train = scene.start("slow")
    scene.arrive("slow", "Bee", 4200, planned=planned)
    assert train.station == station


def test_a_command_that_named_a_station_before_its_alias_was_known_is_sent_again():
    scene = Scene()
    scene.start("slow")
    scene.control.hold("slow", "B", reason="")
    assert only("setDwellTime", scene.tick()) == ["setDwellTime slow B 180"]
    scene.arrive("slow", "Bee", 4100, planned=4100)
    assert only("setDwellTime", scene.tick()) == ["setDwellTime slow Bee 180"]
    assert only("setDwellTime", scene.stop()) == ["setDwellTime slow Bee 60"]


def test_an_alias_is_dropped_when_opentrack_uses_the_model_s_id_itself():
    scene = Scene()
    train = scene.start("slow")
    scene.arrive("slow", "Halt", 4090, planned=4090)
    scene.depart("slow", "Halt", 4095, planned=4095)
    scene.arrive("slow", "B", 4200)
    assert [visit.station for visit in train.visits] == ["A", "Halt", "B"]
    assert fit(scene, "stations") == ["'Halt' is not known"]


def test_an_unknown_route_is_the_only_one_that_the_train_can_have_taken():
    scene = Scene("allowed")
    train = scene.start("slow")
    scene.run_over("slow", "theirs")
    scene.control.bar_routes("fast", [BLOCK_2], reason="")
    scene.create("fast")
    assert train.routes == [BLOCK_2] and not any("theirs" in text for text in scene.tick())
    scene.control.reconcile([], reason="")
    assert scene.tick() == ["setRouteAllowed fast theirs"]


def test_at_a_fork_an_equal_route_name_decides():
    scene = Scene()
    train = scene.start("slow")
    scene.run_over("slow", BLOCK_2, BLOCK_3, "Other-99-" + INTO_3.split("-", 2)[2])
    assert train.route == INTO_3


def test_at_a_fork_with_no_equal_name_the_route_that_the_train_enters_next_decides():
    scene = Scene()
    train = scene.start("slow")
    scene.run_over("slow", BLOCK_2, BLOCK_3, "theirs")
    assert train.route == "theirs"
    scene.run_over("slow", OUT_OF_1)
    assert fit(scene, "routes") == [f"'theirs' is the model's '{INTO_1}'"]


# Missing trains


@pytest.mark.parametrize(("entry_delay_s", "missing_at"), [(0, 4800), (1200, 3900 + 1200 + 30)])
def test_a_train_is_missing_after_15_minutes_or_once_it_is_later_than_the_model_could_make_it(
    entry_delay_s, missing_at
):
    scene = Scene(railway(fast(entry_delay_s=entry_delay_s)))
    scene.tick(missing_at - 5)
    assert scene.warnings == []
    scene.tick(missing_at)
    assert "fast is missing" in scene.warnings[0]


def test_at_the_end_of_a_run_15_minutes_are_enough_to_be_missing():
    scene = Scene(railway(fast(entry_delay_s=1200)))
    scene.stop(4800)
    assert fit(scene, "missing-trains") == ["fast is missing"]


def test_a_train_is_not_missing_if_a_command_cancelled_it_or_it_waits_for_its_vehicle():
    back = course("back", start=5000, via="C B A")
    scene = Scene(railway(slow(), fast(), back, rotations=[{"courses": ["slow", "back"]}]))
    scene.control.send(commands.RemoveTrain(train_id="fast"), reason="")
    scene.start("slow")
    scene.tick(9000)
    assert scene.warnings == fit(scene, "missing-trains") == []


# Refused routes


def is_refusal_named(scene, by):
    scene.until(by)
    return any("stands before route" in text for text in scene.warnings)


def test_a_train_that_stands_on_plain_line_before_a_free_route_that_it_was_given_names_the_route():
    scene = Scene("allowed")
    scene.start("slow")
    scene.halt("slow", 3750)
    assert [is_refusal_named(scene, by) for by in (3770, 3785)] == [False, True]
    assert fit(scene, "refused-routes") == [f"slow does not take '{BLOCK_2}'"]


@pytest.mark.parametrize("cause", ["barred", "occupied", "named before", "automatic mode"])
def test_a_route_is_not_suspected_if_something_else_explains_the_stand_or_an_event_has_named_it(cause):
    scene = Scene("automatic" if cause == "automatic mode" else "allowed")
    if cause == "barred":
        scene.control.bar_routes("slow", [BLOCK_2], reason="")
    scene.start("slow")
    if cause in ("occupied", "named before"):
        scene.enter("stranger", BLOCK_2)
    if cause == "named before":
        scene.delete("stranger")
    scene.halt("slow", 3750)
    assert not is_refusal_named(scene, 3850)


def test_at_a_stop_a_train_must_have_stood_for_longer_than_its_dwell_delays_can_last():
    delays = {"Os": {"dwell_delay": {"probability": 0.5, "mean_s": 30, "cap_s": 100}}}
    scene = Scene(railway(slow(category="Os"), mode="allowed", categories=delays))
    scene.bring_to_b()
    assert [is_refusal_named(scene, 4160 + after_s) for after_s in (120, 135)] == [False, True]


def test_where_a_guard_against_deadlock_may_keep_a_train_the_others_must_have_stood_for_five_minutes():
    scene = Scene(railway(slow(), fast(start=3600, via="C B A"), mode="allowed", line_tracks=1))
    assert main_routes(scene.model, "slow")[0] == BLOCK_1
    scene.start("slow")
    scene.start("fast")
    scene.run_over("slow", *main_routes(scene.model, "slow")[1:3])
    scene.halt("slow", 3900)
    assert not is_refusal_named(scene, 4000)
    scene.halt("fast", offset_m=1000)
    assert [is_refusal_named(scene, by) for by in (4295, 4335)] == [False, True]
