"""The rules by which intents become commands: `engine/commands/` and `Control`."""

import pytest
from railways import RING, TWO_LAPS, course, network
from scenes import (
    BLOCK_1,
    BLOCK_2,
    BLOCK_3,
    INTO_1,
    INTO_3,
    MAIN,
    OUT_OF_1,
    OUT_OF_3,
    Scene,
    fast,
    only,
    railway,
    slow,
)

from otbridge import Call, Stretch, commands, events
from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.policy.arguments import PolicyMistake
from otbridge.model.settings import RouteMode

WAIT, GO = "setWaitForDepartureCommand", "setDepartureCommand"
STRETCH = Stretch(BLOCK_2, 100, BLOCK_3, 200)


def at_b(mode="automatic", **options):
    scene = Scene(mode, **options)
    scene.bring_to_b()
    scene.tick()
    return scene


def under_way(mode="automatic", train="slow", **options):
    scene = Scene(mode, **options)
    scene.start(train)
    scene.tick()
    return scene


# Holds


@pytest.mark.parametrize("ends", [(4300, 4400), (4400, 4300)])
def test_of_two_timed_holds_the_later_one_wins(ends):
    scene = at_b()
    scene.control.hold("slow", "B", until=ends[0], reason="one")
    scene.other.hold("slow", "B", until=ends[1], reason="another")
    assert only(GO, scene.until(4395)) == [f"{GO} slow 4400"]


def test_a_hold_with_no_end_outlasts_a_timed_one():
    scene = at_b()
    scene.control.hold("slow", "B", until=4200, reason="timed")
    scene.other.hold("slow", "B", reason="open")
    assert only(GO, scene.until(4250)) == []
    scene.other.release("slow", reason="done")
    assert only(GO, scene.tick()) == [f"{GO} slow"]


def test_a_policy_releases_only_its_own_holds_at_the_station_that_it_names():
    scene = under_way()
    stated = [control.hold("slow", at, reason="") for control in (scene.control, scene.other) for at in "BC"]
    scene.control.release("slow", "C", reason="")
    assert [hold.active for hold in stated] == [True, False, True, True]


def test_the_wait_flag_is_cleared_only_once_the_train_has_left():
    scene = at_b()
    scene.control.hold("slow", "B", reason="")
    assert only(WAIT, scene.tick()) == [f"{WAIT} slow True"]
    scene.control.release("slow", reason="")
    assert only(WAIT, scene.until(4200)) == []
    scene.depart("slow", "B")
    assert only(WAIT, scene.tick()) == [f"{WAIT} slow False"]


def test_the_wait_flag_is_not_set_while_the_train_has_an_earlier_stop_to_make():
    scene = under_way()
    scene.control.hold("slow", "C", reason="")
    scene.arrive("slow", "B", 4100)
    assert only(WAIT, scene.tick()) == []
    scene.depart("slow", "B", 4160)
    assert only(WAIT, scene.tick()) == [f"{WAIT} slow True"]


def test_the_wait_flag_is_set_if_the_next_stop_is_one_of_those_where_the_train_is_held():
    scene = under_way()
    for station in "CB":
        scene.control.hold("slow", station, reason="")
    assert only(WAIT, scene.tick()) == [f"{WAIT} slow True"]


def test_a_hold_at_a_station_that_the_timetable_lacks_adds_an_entry_which_is_made_a_pass_on_leaving():
    scene = Scene(railway(course("through", via="A C")))
    scene.start("through")
    scene.control.hold("through", "B", reason="")
    assert scene.tick() == ["addTimetableEntry through B True", f"{WAIT} through True"]
    assert scene.stop() == [f"{WAIT} through False", "setStop through B False"]


def test_a_held_train_s_stop_is_lengthened_a_few_minutes_at_a_time_and_then_set_back():
    scene = at_b()
    scene.control.hold("slow", "B", reason="")
    assert only("setDwellTime", scene.until(4250)) == [f"setDwellTime slow B {dwell_s}" for dwell_s in (180, 240, 300)]
    scene.control.release("slow", reason="")
    assert scene.tick() == ["setDwellTime slow B 60", f"{GO} slow"]


def test_where_the_model_has_no_dwell_the_departure_is_put_off_and_then_set_back():
    scene = Scene(railway(slow(stops="")))
    scene.bring_to_b()
    scene.control.hold("slow", "B", reason="")
    sent = scene.tick()
    assert (only("setDepartureTime", sent), only("setDwell", sent)) == (["setDepartureTime slow B 4260"], [])
    assert "setDepartureTime slow B 4160" in scene.stop()


def test_a_train_that_does_not_wait_for_its_departure_time_gets_a_longer_dwell():
    scene = Scene(railway(slow(stops="", at_b={"use_departure_time": False})))
    scene.bring_to_b()
    scene.control.hold("slow", "B", reason="")
    sent = scene.tick()
    assert (only("setDepartureTime", sent), only("setDwell", sent)) == ([], ["setDwellTime slow B 180"])


def test_a_stop_that_a_hold_has_added_is_taken_away_once_the_train_has_left():
    scene = under_way(train="fast")
    scene.control.hold("fast", "B", reason="")
    assert only("setStop", scene.tick()) == ["setStop fast B True"]
    scene.arrive("fast", "B", 4220)
    scene.control.release("fast", reason="")
    assert only("setStop", scene.tick()) == []
    scene.depart("fast", "B", 4240)
    assert only("setStop", scene.tick()) == ["setStop fast B False"]


def test_a_hold_for_a_later_call_is_not_sent_before_the_earlier_call_is_over():
    scene = Scene(network(course("1", via=TWO_LAPS, stops="C"), lines=RING))
    scene.start("1")
    scene.control.hold("1", Call("C", 2), reason="")
    assert scene.tick() == []
    scene.arrive("1", "C", 4000)
    scene.depart("1", "C", 4060)
    assert f"{WAIT} 1 True" in scene.tick()


def test_where_route_commands_work_a_hold_bars_the_exit_until_shortly_before_its_end():
    scene = at_b("allowed")
    scene.control.hold("slow", "B", until=4300, reason="")
    sent = scene.until(4265)
    assert f"setRouteDisallowed slow {OUT_OF_1}" in sent
    assert only("setDwell", sent) == only("setRouteAllowed", sent) == []
    assert f"setRouteAllowed slow {OUT_OF_1}" in scene.tick(4270)


def test_no_departure_command_is_sent_ahead_once_a_newer_one_is_known_not_to_replace_it():
    scene = at_b()
    scene.refute(assumptions.NEWER_COMMAND)
    scene.control.hold("slow", "B", until=4200, reason="")
    assert only(GO, scene.until(4195)) == []
    assert only(GO, scene.tick(4200)) == [f"{GO} slow"]


def test_a_release_before_the_time_of_a_departure_command_also_clears_the_wait_flag():
    scene = at_b("allowed")
    scene.control.hold("slow", "B", until=4400, reason="")
    scene.tick()
    scene.control.release("slow", reason="")
    assert scene.tick()[-2:] == [f"{GO} slow", f"{WAIT} slow False"]


# Leaving


def test_a_speed_cap_is_undone_on_leaving():
    scene = under_way()
    scene.control.cap_speed("slow", 40, reason="")
    assert scene.tick() == ["setRequestedSpeed slow 40"]
    assert scene.stop() == ["resetRequestedSpeed slow"]


def test_a_hold_is_undone_on_leaving():
    scene = at_b()
    scene.control.hold("slow", "B", reason="")
    scene.tick()
    assert scene.stop() == ["setDwellTime slow B 60", f"{GO} slow", f"{WAIT} slow False"]


@pytest.mark.parametrize(("mode", "undoing"), [("allowed", "setRouteAllowed"), ("reserved", "setRouteReserve")])
def test_a_bar_is_undone_on_leaving(mode, undoing):
    scene = under_way(mode)
    scene.control.bar_routes("slow", [BLOCK_2], reason="")
    scene.tick()
    assert scene.stop() == [f"{undoing} slow {BLOCK_2}"]


def test_for_a_deleted_train_only_the_timetable_is_set_back():
    scene = at_b()
    hold = scene.control.hold("slow", "B", reason="")
    scene.control.cap_speed("slow", 40, reason="")
    scene.tick()
    scene.delete("slow")
    assert only("set", scene.tick()) + only("re", scene.stop()) == ["setDwellTime slow B 60"]
    assert not hold.active


def test_an_opentrack_that_has_started_anew_gets_nothing_to_undo():
    scene = under_way()
    scene.control.cap_speed("slow", 40, reason="")
    scene.tick()
    scene.engine.handle(events.SimReadyForSimulation())
    assert (scene.engine.take_commands(), scene.result().ended) == ([], "lost")


# Routes


@pytest.mark.parametrize(("first", "last", "barred"), [("3", "1", INTO_1), ("1", "3", INTO_3)])
def test_of_two_choices_of_track_the_first_one_wins(first, last, barred):
    scene = under_way("allowed")
    scene.other.use_track("slow", "B", first, reason="")
    scene.control.use_track("slow", "B", last, reason="")
    assert scene.tick() == [f"setRouteDisallowed slow {barred}"]


def test_a_choice_of_track_bars_nothing_once_the_train_has_its_entry():
    scene = under_way("allowed")
    scene.run_over("slow", BLOCK_2, BLOCK_3)
    scene.reserve("slow", INTO_1)
    scene.control.use_track("slow", "B", "3", reason="")
    assert scene.tick() == []


def test_a_track_that_the_train_cannot_reach_bars_nothing():
    scene = under_way("allowed")
    scene.control.use_track("slow", "B", "4", reason="it is for the other direction")
    assert scene.tick() == []


def test_in_the_allowed_mode_a_new_train_is_allowed_all_its_routes_once():
    scene = Scene("allowed")
    scene.create("slow")
    assert sorted(scene.until(3630)) == sorted(f"setRouteAllowed slow {route}" for route in (*MAIN, INTO_3, OUT_OF_3))


def test_in_the_reserved_mode_a_route_is_asked_for_as_the_train_nears_it_and_cancelled_when_barred():
    scene = Scene("reserved")
    scene.start("slow")
    assert scene.tick() == [f"setRouteReserve slow {BLOCK_1}", f"setRouteReserve slow {BLOCK_2}"]
    scene.control.bar_routes("slow", [BLOCK_2], reason="")
    assert scene.tick() == [f"cancelRoute slow {BLOCK_2}"]


def test_in_the_reserved_mode_no_more_is_asked_for_than_the_train_needs_to_brake():
    scene = under_way("reserved")
    scene.reserve("slow", BLOCK_2)
    assert scene.tick() == []


def test_in_the_reserved_mode_an_exit_is_asked_for_half_a_minute_before_the_train_is_ready():
    scene = Scene("reserved")
    scene.start("slow")
    for route in (BLOCK_2, BLOCK_3, INTO_1):
        scene.run_over("slow", route)
    scene.arrive("slow", "B", 4100)
    request = f"setRouteReserve slow {OUT_OF_1}"
    assert request not in scene.until(4125)
    assert scene.tick(4130) == [request]


def test_in_the_reserved_mode_a_request_stays_in_force_while_its_reservation_is_only_inferred():
    scene = Scene("reserved", announces=False)
    train = scene.start("slow")
    scene.run_over("slow", BLOCK_2)
    sent = scene.until(3700)
    assert BLOCK_3 in train.routes and only("cancelRoute", sent) == []


# Speeds and raw commands


def test_a_limit_is_sent_for_five_minutes_and_renewed_in_time_but_not_past_its_end():
    scene = under_way()
    scene.control.limit_speed(STRETCH, 40, end=4200, reason="")
    ends = []
    for time in range(3610, 4400, 5):
        for text in only("setPositionSpeed", scene.tick(time)):
            assert not ends or time < ends[-1]
            ends.append(float(text.split()[-1]))
    assert (ends[0], ends[-1]) == (3910, 4200)
    assert len(ends) <= 4


def test_coasting_with_a_floor_is_withdrawn_where_opentrack_keeps_no_floor():
    scene = under_way()
    scene.refute(assumptions.COASTING_FLOOR)
    with_floor = scene.control.coast("slow", STRETCH, floor_kmh=50, reason="")
    without = scene.other.coast("slow", STRETCH, reason="")
    assert len(only("setPositionCoasting", scene.tick())) == 1
    assert (with_floor.active, without.active, scene.control.can_coast) == (False, True, False)


def test_a_raw_command_for_a_course_goes_out_at_once_and_one_for_its_train_waits():
    scene = Scene()
    scene.control.send(commands.SetRequestedSpeed(train_id="fast", speed=50), reason="")
    scene.control.send(commands.SetDwellTime(train_id="fast", station_id="B", time=30), reason="")
    assert scene.until(3650) == ["setDwellTime fast B 30"]
    scene.create("fast", 3900)
    assert only("setRequestedSpeed", scene.tick()) == ["setRequestedSpeed fast 50"]
    assert scene.stop() == []


def test_commands_are_filed_under_the_decision_that_led_to_them():
    scene = under_way()
    cap = scene.control.cap_speed("slow", 40, reason="up")
    scene.tick()
    scene.control.withdraw(cap, reason="down")
    scene.tick()
    filed = [(each.action, each.reason, [c.name for c in each.commands]) for each in scene.result().decisions]
    assert filed == [("cap speed", "up", ["setRequestedSpeed"]), ("lift cap", "down", ["resetRequestedSpeed"])]


# Intents


def test_a_newer_intent_on_the_same_subject_replaces_the_older_one():
    scene = under_way()
    older, newer = (scene.control.cap_speed("slow", speed, reason="") for speed in (40, 60))
    assert (older.active, newer.active, scene.tick()) == (False, True, ["setRequestedSpeed slow 60"])


def test_an_intent_that_can_have_no_effect_is_inactive_and_leaves_no_decision():
    scene = under_way()
    now, control = scene.traffic.time, scene.control
    stated = [
        control.hold("slow", "A", reason="it has left"),
        control.hold("slow", "B", until=now, reason="it is over"),
        control.limit_speed(STRETCH, 40, end=now, reason="it is over"),
    ]
    scene.delete("slow")
    stated.append(control.cap_speed("slow", 40, reason="it is gone"))
    assert not any(intent.active for intent in stated) and scene.result().decisions == []


def test_an_intent_of_an_earlier_run_cannot_withdraw_its_like_in_this_run():
    old = under_way().control.cap_speed("slow", 40, reason="")
    scene = under_way()
    new = scene.control.cap_speed("slow", 40, reason="")
    scene.control.withdraw(old, reason="")
    assert new.active and scene.tick() == ["setRequestedSpeed slow 40"]


@pytest.mark.parametrize(
    ("slip", "text"),
    [
        (lambda control: control.bar_routes("slow", ["nowhere"], reason=""), "route 'nowhere' is not known"),
        (lambda control: control.limit_speed(Stretch(BLOCK_1, 0, "x", 0), 40, reason=""), "route 'x' is not known"),
        (lambda control: control.hold("slow", Call("B", 2), reason=""), "slow has no call"),
    ],
)
def test_a_route_or_a_call_that_does_not_exist_is_named_once_in_the_log_and_in_the_result(slip, text, caplog):
    scene = under_way("allowed")
    for _ in range(2):
        slip(scene.control)
    (warning,) = scene.result().warnings
    assert text in warning and caplog.text.count(text) == 1


def test_reconcile_withdraws_the_policy_s_other_intents_oldest_first_and_nobody_else_s():
    scene = under_way()
    cap, kept = scene.control.cap_speed("slow", 40, reason=""), scene.control.hold("slow", "B", reason="")
    hold, foreign = scene.control.hold("fast", "B", reason=""), scene.other.hold("slow", "C", reason="")
    scene.control.reconcile(iter([kept]), reason=lambda intent: f"no need for {intent.train}")
    assert [each.active for each in (cap, kept, hold, foreign)] == [False, True, False, True]
    withdrawn = [(each.action, each.reason) for each in scene.result().decisions[4:]]
    assert withdrawn == [("lift cap", "no need for slow"), ("release", "no need for fast")]


def test_stating_and_reconciling_the_same_intents_again_changes_nothing():
    scene, sent = under_way(), []
    for _ in range(3):
        scene.control.reconcile([scene.control.cap_speed("slow", 40, reason="")], reason="unwanted")
        sent += only("setRequestedSpeed", scene.tick())
    scene.control.reconcile([], reason="unwanted")
    assert sent + scene.tick() == ["setRequestedSpeed slow 40", "resetRequestedSpeed slow"]
    assert [each.reason for each in scene.result().decisions] == ["", "unwanted"]


@pytest.mark.parametrize("wanted", [None, "slow", [None]])
def test_reconcile_refuses_what_is_no_list_of_intents_and_withdraws_nothing(wanted):
    scene = under_way()
    cap = scene.control.cap_speed("slow", 40, reason="")
    with pytest.raises(PolicyMistake, match="wanted"):
        scene.control.reconcile(wanted, reason="")
    assert cap.active


# What OpenTrack has been told


def test_a_command_that_restricts_counts_once_it_has_arrived_and_one_that_frees_counts_at_once():
    scene = at_b()
    sent, train, now = SentCommands(scene.traffic), scene.traffic.trains["slow"], scene.traffic.time
    sent.note(commands.SetWaitForDepartureCommand(train_id="slow", flag=True), travel_s=15)
    sent.note(commands.SetRouteDisallowed(train_id="slow", route_id=OUT_OF_1), travel_s=15)
    sent.note(commands.SetRequestedSpeed(train_id="slow", speed=40), travel_s=15)
    assert sent.waits[train] == sent.barred[train][OUT_OF_1] == sent.caps[train].since == now + 15
    assert sent.free_to_go_since(train) is None and not sent.may_take(train, OUT_OF_1, RouteMode.ALLOWED)
    sent.note(commands.SetWaitForDepartureCommand(train_id="slow", flag=False), travel_s=15)
    sent.note(commands.SetRouteAllowed(train_id="slow", route_id=OUT_OF_1), travel_s=15)
    assert sent.free_to_go_since(train) == 4160 and sent.may_take(train, OUT_OF_1, RouteMode.ALLOWED)
    assert not sent.may_take(train, OUT_OF_1, RouteMode.RESERVED)


@pytest.mark.parametrize(
    ("told", "since"),
    [
        ([commands.SetDwellTime(train_id="slow", station_id="B", time=200)], 4300),
        ([commands.SetDepartureTime(train_id="slow", station_id="B", time=4250)], 4250),
        ([commands.SetDepartureTime(train_id="slow", station_id="B", time=time) for time in (4250, 4160)], 4160),
        ([commands.SetRequestedSpeed(train_id="slow", speed=0)], None),
        ([commands.SetRequestedSpeed(train_id="slow", speed=0), commands.ResetRequestedSpeed(train_id="slow")], 4160),
        ([commands.SetEngineSwitch(train_id="slow", switch_on_off_flag=False)], None),
        (
            [
                commands.SetWaitForDepartureCommand(train_id="slow", flag=True),
                commands.SetDepartureCommand(train_id="slow", time=4400),
            ],
            4400,
        ),
    ],
)
def test_a_train_is_free_to_go_when_its_timetable_and_its_commands_let_it(told, since):
    scene = at_b()
    sent = SentCommands(scene.traffic)
    for command in told:
        sent.note(command, travel_s=0)
    assert sent.free_to_go_since(scene.traffic.trains["slow"]) == since


# A late join


def test_after_a_late_join_only_the_courses_that_may_have_appeared_are_asked_where_they_are():
    assert Scene(joins_at=3700).until(3800) == ["setSendPositionReports slow True"]


def test_after_a_late_join_a_barred_route_is_disallowed_since_an_earlier_bridge_may_have_allowed_it():
    scene = Scene(railway(slow(), mode="allowed"), joins_at=3700)
    scene.report("slow", 3701, 500, 80, BLOCK_2)
    scene.control.bar_routes("slow", [OUT_OF_1], reason="")
    assert only("setRouteDisallowed", scene.tick()) == [f"setRouteDisallowed slow {OUT_OF_1}"]


def test_a_course_that_does_not_answer_gets_its_first_route_all_the_same():
    scene = Scene(railway(slow(), fast(start=3650), mode="reserved"), joins_at=3700)
    scene.tick()
    scene.report("slow", 3701, 500, 80, BLOCK_2)
    assert only("setRouteReserve fast", scene.tick(3705)) == []
    assert only("setRouteReserve fast", scene.until(3800)) == [f"setRouteReserve fast {BLOCK_1}"]


@pytest.mark.parametrize(("is_answered", "count"), [(True, 1), (False, len(MAIN) + 2)])
def test_if_no_train_answers_a_course_is_allowed_all_its_routes(is_answered, count):
    scene = Scene(railway(slow(), fast(start=3650), mode="allowed"), joins_at=3700)
    scene.tick()
    if is_answered:
        scene.report("slow", 3701, 500, 80, BLOCK_2)
    assert len(only("setRouteAllowed fast", scene.until(3800))) == count
