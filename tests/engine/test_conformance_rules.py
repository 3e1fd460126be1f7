"""The rules by which events confirm or refute what the bridge assumes of OpenTrack."""

import pytest
from railways import course, main_routes, network
from scenes import (
    BLOCK_1,
    BLOCK_2,
    BLOCK_3,
    INTO_1,
    INTO_3,
    OUT_OF_1,
    Puppet,
    Scene,
    fast,
    only,
    railway,
    slow,
    usual_railway,
)

from otbridge import Group, Stretch, commands, events
from otbridge.engine import assumptions
from otbridge.engine.assumptions import DWELL_KEEPS_EXIT, SPEEDS_KEPT, AssumptionLog
from otbridge.engine.capabilities import Capabilities
from otbridge.model.settings import RouteMode

# The log of assumptions, and what follows from it


def new_log(lasting=None):
    warnings = []
    log = AssumptionLog(lambda: 3600, lambda text, **_: warnings.append(text), {} if lasting is None else lasting)
    return log, warnings


def outcome_in(log, assumption):
    return next(each.outcome for each in log.findings() if each.name == assumption.name)


@pytest.mark.parametrize(
    ("steps", "outcome"),
    [
        ("", "never tried"),
        ("confirm", "confirmed"),
        ("confirm refute", "refuted"),
        ("refute confirm", "refuted"),
        ("doubt", "never tried"),
        ("doubt doubt", "refuted"),
        ("doubt confirm doubt", "confirmed"),
    ],
)
def test_a_refutation_outweighs_any_confirmation_and_a_confirmation_any_doubt(steps, outcome):
    log, _ = new_log()
    for step in steps.split():
        getattr(log, step)(SPEEDS_KEPT, *([] if step == "confirm" else ["Seen.", "T"]))
    assert outcome_in(log, SPEEDS_KEPT) == outcome


def test_the_user_is_told_of_a_refutation_once_with_the_time_what_was_seen_and_the_remedy():
    log, warnings = new_log()
    log.refute(SPEEDS_KEPT, "Seen.")
    log.refute(SPEEDS_KEPT, "Seen again.")
    assert warnings == [f"01:00:00: Seen. {SPEEDS_KEPT.remedy}"]


def test_a_later_run_inherits_only_the_refutations_that_no_setting_can_change():
    lasting = {}
    first, _ = new_log(lasting)
    for assumption in (SPEEDS_KEPT, DWELL_KEEPS_EXIT):
        first.refute(assumption, "Seen.")
    assert list(new_log(lasting)[0].refuted) == [DWELL_KEEPS_EXIT]


@pytest.mark.parametrize(
    ("mode", "refuted", "means"),
    [
        ("automatic", [], "dwell"),
        ("automatic", [DWELL_KEEPS_EXIT], None),
        ("automatic", [assumptions.DWELL_UNDONE], None),
        ("allowed", [DWELL_KEEPS_EXIT], "bars"),
        ("reserved", [assumptions.BARS_HOLD], "dwell"),
        ("allowed", [assumptions.BARS_HOLD, DWELL_KEEPS_EXIT], None),
    ],
)
def test_exits_are_kept_free_by_bars_or_else_by_a_longer_dwell_or_else_not_at_all(mode, refuted, means):
    log, _ = new_log()
    capabilities = Capabilities(log, RouteMode(mode))
    for assumption in refuted:
        log.refute(assumption, "Seen.")
    found = (capabilities.bars_routes, capabilities.lengthens_dwell, capabilities.keeps_exits_free)
    assert found == (means == "bars", means == "dwell", means is not None)


# Stops and exits


def held_at_b(model="automatic", until=None, **options):
    scene = Scene(model, **options)
    scene.control.hold("slow", "B", until=until, reason="")
    scene.bring_to_b()
    return scene


@pytest.mark.parametrize(("leaves", "outcome"), [(4200, "refuted"), (4300, "confirmed"), (4330, "never tried")])
def test_a_held_train_is_expected_to_leave_at_the_time_of_its_departure_command(leaves, outcome):
    scene = held_at_b("allowed", until=4300)
    scene.until(leaves - 1)
    scene.depart("slow", "B", leaves)
    scene.tick()
    assert scene.outcome_of("trains-wait") == outcome


@pytest.mark.parametrize(
    ("newer", "leaves", "outcome"), [(4400, 4300, "refuted"), (4400, 4400, "confirmed"), (4200, 4200, "confirmed")]
)
def test_a_train_is_expected_to_obey_the_newer_of_two_departure_commands(newer, leaves, outcome):
    scene = held_at_b("allowed", until=4300)
    scene.until(4150)
    scene.control.hold("slow", "B", until=newer, reason="")
    scene.until(leaves - 1)
    scene.depart("slow", "B", leaves)
    scene.tick()
    assert scene.outcome_of("newer-departure-command") == outcome


def test_a_train_that_leaves_soon_after_its_dwell_was_set_back_confirms_that_this_works():
    scene = held_at_b()
    scene.until(4170)
    scene.control.release("slow", reason="")
    scene.tick()
    scene.depart("slow", "B", 4185)
    scene.tick()
    assert scene.outcome_of("dwell-can-be-undone") == "confirmed"


def test_a_held_train_that_leaves_a_free_exit_alone_past_its_time_confirms_the_longer_dwell():
    scene = held_at_b()
    scene.until(4160)
    assert scene.outcome_of("dwell-keeps-exit-free") == "never tried"
    scene.until(4180)
    assert scene.outcome_of("dwell-keeps-exit-free") == "confirmed"


def test_a_held_train_that_reserves_its_exit_refutes_the_longer_dwell_and_its_dwell_is_set_back():
    scene = held_at_b()
    scene.until(4150)
    scene.reserve("slow", OUT_OF_1)
    assert "setDwellTime slow B 60" in scene.tick()
    assert scene.outcome_of("dwell-keeps-exit-free") == "refuted" and not scene.control.keeps_exits_free


@pytest.mark.parametrize(("moves_first", "outcome"), [("slow", "refuted"), ("fast", "never tried")])
def test_a_train_that_stands_before_a_free_exit_casts_suspicion_on_the_held_train(moves_first, outcome):
    scene = Scene(announces=False)
    hold = scene.control.hold("slow", "B", waits_for="fast", reason="")
    scene.bring_to_b(into=INTO_3)
    scene.start("fast")
    scene.run_over("fast", BLOCK_2, BLOCK_3, INTO_1, each_s=10)
    scene.halt("fast", 4150)
    scene.until(4160)
    assert hold.active
    scene.until(4175)
    assert not hold.active and not scene.control.keeps_exits_free
    if moves_first == "slow":
        scene.depart("slow", "B", 4200)
    else:
        scene.enter("fast", OUT_OF_1)
    scene.tick()
    assert (scene.outcome_of("dwell-keeps-exit-free"), scene.control.keeps_exits_free) == (
        outcome,
        outcome != "refuted",
    )


@pytest.mark.parametrize(("was_doubted", "outcome"), [(False, "never tried"), (True, "refuted")])
def test_a_train_that_seems_blocked_at_a_stop_may_be_kept_by_its_passengers_so_once_is_no_proof(was_doubted, outcome):
    scene = Scene(railway(slow(), slow("second", 3660)), announces=False)
    if was_doubted:
        scene.engine.current_run.assumption_log.doubt(DWELL_KEEPS_EXIT, "Seen before.", "another")
    hold = scene.control.hold("slow", "B", waits_for="second", reason="")
    scene.bring_to_b(into=INTO_3)
    scene.start("second")
    scene.run_over("second", BLOCK_2, BLOCK_3, INTO_1, each_s=10)
    scene.arrive("second", "B", 4160)
    scene.until(4270)
    assert not hold.active
    scene.depart("slow", "B")
    scene.tick()
    assert scene.outcome_of("dwell-keeps-exit-free") == outcome


@pytest.mark.parametrize(("after_s", "outcome"), [(1, "refuted"), (6, "never tried")])
def test_a_stop_is_lengthened_on_trial_and_a_train_that_needs_no_time_for_its_route_had_its_exit(after_s, outcome):
    class Orders(Puppet):
        orders_trains = True

    scene = Scene(policy=Orders, announces=False)
    scene.bring_to_b()
    assert only("setDwell", scene.until(4155)) == ["setDwellTime slow B 180"]
    assert scene.tick(4160) == ["setDwellTime slow B 60"]
    scene.depart("slow", "B", 4160)
    scene.enter("slow", OUT_OF_1, 4160 + after_s)
    scene.tick()
    assert scene.outcome_of("dwell-keeps-exit-free") == outcome


# Bars and the route mode


def barred_before_b(**options):
    """Slow has started only once it was allowed its route, which shows the mode. Then B's main track is barred."""
    scene = Scene("allowed", **options)
    scene.create("slow", 3601)
    scene.create("fast")
    scene.control.bar_routes("slow", [BLOCK_1], reason="")
    scene.until(3620)
    scene.control.reconcile([], reason="")
    scene.tick()
    scene.enter("slow", BLOCK_1)
    scene.depart("slow", "A")
    scene.tick()
    assert scene.outcome_of("route-mode") == "confirmed"
    return scene


def test_a_reservation_of_a_barred_route_refutes_bars():
    scene = barred_before_b()
    scene.control.bar_routes("slow", [INTO_1], reason="")
    scene.run_over("slow", BLOCK_2, BLOCK_3, INTO_1)
    scene.tick()
    assert scene.outcome_of("barred-routes-stay-free") == "refuted" and not scene.control.chooses_tracks


@pytest.mark.parametrize(("offset_m", "outcome"), [(100, "refuted"), (2800, "never tried")])
def test_without_route_reserved_an_entry_refutes_a_bar_only_if_the_bar_surely_came_in_time(offset_m, outcome):
    scene = barred_before_b(announces=False)
    scene.run_over("slow", BLOCK_2, BLOCK_3)
    scene.report("slow", 3850, offset_m, 80)
    scene.control.bar_routes("slow", [INTO_1], reason="")
    scene.until(scene.traffic.time + 15)
    scene.run_over("slow", INTO_1, each_s=5)
    scene.tick()
    assert scene.outcome_of("barred-routes-stay-free") == outcome


def test_a_train_that_takes_a_route_which_it_was_not_given_shows_the_automatic_mode():
    scene = Scene("reserved")
    scene.start("slow")
    scene.reserve("slow", INTO_1)
    scene.tick()
    assert scene.outcome_of("route-mode") == "refuted" and not scene.control.chooses_tracks
    assert "route mode is automatic, not reserved" in scene.result().warnings[0]


@pytest.mark.parametrize(("starts_at", "mode"), [(3650, "allowed"), (3665, "reserved")])
def test_if_the_first_train_does_not_start_the_other_modes_are_tried_in_turn(starts_at, mode):
    scene = Scene()
    scene.create("slow")
    assert scene.until(3640) == []
    assert scene.until(starts_at)[-1].startswith({"allowed": "setRouteAllowed", "reserved": "setRouteReserve"}[mode])
    scene.enter("slow", BLOCK_1)
    scene.tick()
    assert scene.control.chooses_tracks and f"route mode is {mode}, not automatic" in scene.result().warnings[0]


def test_the_other_modes_are_tried_again_after_a_while():
    scene = Scene(railway(slow()))
    scene.create("slow")
    scene.until(3700)
    assert only("setRouteAllowed", scene.until(3800))


@pytest.mark.parametrize(("other_starts", "is_tried"), [(5000, False), (3600, True)])
def test_no_other_mode_is_tried_for_a_train_on_whose_platform_another_waits_for_its_time(other_starts, is_tried):
    scene = Scene(network(course("other", start=other_starts), course("due"), lines=[("A 0 B 6 C 12", 1)]))
    scene.create("other")
    scene.create("due")
    assert bool(only("setRouteAllowed", scene.until(3700))) is is_tried


def test_if_no_mode_moves_the_first_train_in_ten_minutes_the_route_ids_are_suspected():
    scene = Scene(railway(slow()))
    scene.create("slow")
    scene.until(4195)
    assert scene.outcome_of("route-mode") == "never tried"
    scene.until(4240)
    assert any("route IDs may not be OpenTrack's" in text for text in scene.result().warnings)


def test_an_id_that_is_not_ascii_is_the_likelier_cause_of_a_command_without_effect():
    scene = Scene(railway(slow("Č 1")))
    scene.control.hold("Č 1", "B", reason="")
    scene.bring_to_b("Č 1")
    scene.depart("Č 1", "B", 4160)
    scene.tick()
    assert (scene.outcome_of("names-understood"), scene.outcome_of("trains-wait")) == ("refuted", "never tried")


def test_trains_that_have_met_head_on_are_named_after_five_minutes():
    scene = Scene(railway(slow(), fast(start=3600, via="C B A"), line_tracks=1))
    scene.start("slow")
    scene.start("fast")
    scene.run_over("fast", *main_routes(scene.model, "fast")[1:6], each_s=10)
    scene.halt("slow", 3700)
    scene.halt("fast")
    scene.until(3995)
    assert scene.warnings == []
    scene.until(4060)
    assert "slow, fast block one another" in scene.result().warnings[0]


# Driving


def driven(order, *speeds_kmh, from_m=500):
    """Slow gets the order, and reports these speeds at five-second intervals."""
    scene = Scene()
    scene.start("slow")
    order(scene.control)
    scene.tick()
    for number, speed_kmh in enumerate(speeds_kmh):
        scene.report("slow", 3650 + 5 * number, from_m + 100 * number, speed_kmh)
        scene.tick()
    return scene


STRETCH = Stretch(BLOCK_1, 400, BLOCK_1, 2000)


@pytest.mark.parametrize(
    "order",
    [
        lambda control: control.cap_speed("slow", 40, reason=""),
        lambda control: control.limit_speed(STRETCH, 40, reason=""),
    ],
    ids=["cap", "limit"],
)
@pytest.mark.parametrize(
    ("speeds_kmh", "outcome"),
    [
        ([80], "never tried"),
        ([80, 79], "never tried"),
        ([40, 80], "never tried"),
        ([80, 80], "refuted"),
        ([40, 40], "confirmed"),
    ],
)
def test_only_two_reports_in_a_row_without_braking_count_against_a_speed(order, speeds_kmh, outcome):
    assert driven(order, *speeds_kmh).outcome_of("speeds-kept") == outcome


@pytest.mark.parametrize("from_m", [300, 1900])
def test_a_report_outside_the_stretch_says_nothing_of_its_limit(from_m):
    scene = driven(lambda control: control.limit_speed(STRETCH, 40, reason=""), 80, 80, from_m=from_m + 50)
    assert scene.outcome_of("speeds-kept") == "never tried"


@pytest.mark.parametrize(
    ("speeds_kmh", "outcome"), [([60, 70], "refuted"), ([60, 59.6], "confirmed"), ([60, 50], "never tried")]
)
def test_a_coasting_train_is_expected_to_roll_out(speeds_kmh, outcome):
    assert (
        driven(lambda control: control.coast("slow", STRETCH, reason=""), *speeds_kmh).outcome_of("coasting") == outcome
    )


@pytest.mark.parametrize(
    ("speeds_kmh", "outcome"),
    [([50, 50], "confirmed"), ([47, 46], "never tried"), ([48, 47, 46], "refuted"), ([48, 40, 30], "never tried")],
)
def test_a_coasting_train_is_expected_not_to_roll_below_its_floor(speeds_kmh, outcome):
    scene = driven(lambda control: control.coast("slow", STRETCH, floor_kmh=50, reason=""), *speeds_kmh)
    assert scene.outcome_of("coasting-floor") == outcome


def test_a_train_whose_engine_is_switched_off_is_expected_not_to_pull():
    switch_off = commands.SetEngineSwitch(train_id="slow", switch_on_off_flag=False)
    assert driven(lambda control: control.send(switch_off, reason=""), 60, 70).outcome_of("coasting") == "refuted"


# Reports and message groups


@pytest.mark.parametrize(("announces", "outcome"), [(True, "confirmed"), (False, "refuted")])
def test_an_entry_with_no_reservation_before_it_shows_that_none_are_announced(announces, outcome):
    scene = Scene(announces=announces)
    scene.start("slow")
    scene.run_over("slow", BLOCK_2)
    scene.tick()
    assert scene.outcome_of("reservations-announced") == outcome


@pytest.mark.parametrize(("reports", "outcome"), [(3, "confirmed"), (1, "refuted")])
def test_a_running_train_is_expected_to_repeat_its_reports_or_else_is_asked_at_every_tick(reports, outcome):
    scene = Scene(positions_s=5)
    scene.start("slow")
    for number in range(reports):
        scene.report("slow", 3605 + 5 * number, 10 * number, 20)
    scene.run_over("slow", BLOCK_2)
    scene.tick()
    assert scene.outcome_of("reports-repeat") == outcome
    assert [bool(only("setSendPositionReports", scene.tick())) for _ in range(3)] == [outcome == "refuted"] * 3


def test_a_train_that_alone_sends_no_reports_shows_that_its_id_is_not_understood():
    scene = Scene(railway(slow(), fast("Č 2")), positions_s=5)
    scene.start("slow")
    for number in range(3):
        scene.report("slow", 3605 + 5 * number, 10 * number, 20)
    scene.run_over("slow", BLOCK_2, BLOCK_3)
    scene.start("Č 2")
    scene.run_over("Č 2", BLOCK_2)
    scene.tick()
    assert (scene.outcome_of("names-understood"), scene.outcome_of("reports-repeat")) == ("refuted", "confirmed")


def test_a_policy_is_suspended_five_minutes_into_a_run_without_its_messages_and_until_they_come():
    class NeedsTimes(Puppet):
        needs_groups = (Group.TIMETABLE,)

    scene = Scene(usual_railway(), policy=NeedsTimes)
    scene.create("slow")
    scene.enter("slow", BLOCK_1)
    cap = scene.control.cap_speed("slow", 40, reason="")
    scene.tick(3895)
    assert cap.active
    scene.tick(3900)
    assert not cap.active and scene.outcome_of("message-groups") == "refuted"
    scene.arrive("slow", "B", 4100)
    scene.tick()
    assert scene.engine.current_run.runner.enabled == scene.policies
    assert "Tick 'Timetable Messages'" in scene.result().warnings[0]


@pytest.mark.parametrize(("end", "is_named"), [(4495, False), (4500, True)])
def test_a_run_that_ends_with_no_train_a_quarter_of_an_hour_after_the_first_was_due_names_the_group(end, is_named):
    scene = Scene()
    scene.feed(events.SimStopped, end)
    assert any("Tick 'Train Messages'" in text for text in scene.result().warnings) is is_named
