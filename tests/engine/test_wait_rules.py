"""The rules by which waits end: precedences, endless waits, the wait-for graph and stalled trains."""

import pytest
from scenes import BLOCK_1, BLOCK_2, BLOCK_3, INTO_1, INTO_3, OUT_OF_1, OUT_OF_3, Scene, fast, railway, slow

from otbridge import commands


def reasons(scene, action):
    return [each.reason for each in scene.result().decisions if each.action == action]


def side_by_side():
    """At 4100, slow stands on B's loop and second on its main track. Both may leave from 4220."""
    scene = Scene(railway(slow(at_b={"departure": 4220}), slow("second", 3660), mode="allowed"))
    scene.start("slow")
    scene.run_over("slow", BLOCK_2)
    scene.start("second")
    scene.run_over("slow", BLOCK_3, INTO_3)
    scene.run_over("second", BLOCK_2, BLOCK_3, INTO_1)
    scene.arrive("slow", "B", 4100)
    scene.arrive("second", "B", 4100)
    return scene


def one_behind_the_other():
    """Slow stands on B's main track, and fast has come to a stand at the home signal, though the loop is free."""
    scene = Scene("allowed")
    scene.bring_to_b()
    scene.start("fast")
    scene.run_over("fast", BLOCK_2, BLOCK_3)
    return scene


# Precedences


def test_a_precedence_ends_when_the_first_train_has_reserved_the_track_that_they_share():
    scene = side_by_side()
    order = scene.control.order("second", "slow", "B", reason="")
    scene.until(4220)
    assert order.active
    scene.reserve("second", OUT_OF_1)
    assert f"setRouteAllowed slow {OUT_OF_3}" in scene.tick()
    assert reasons(scene, "release") == ["second has gone ahead"]


def test_a_precedence_is_inactive_if_the_first_train_is_ahead_already():
    scene = side_by_side()
    scene.reserve("second", OUT_OF_1)
    assert not scene.control.order("second", "slow", "B", reason="").active


def test_a_precedence_with_a_route_of_its_own_lasts_until_that_is_reserved():
    scene = Scene("allowed")
    scene.start("slow")
    order = scene.control.order("slow", "fast", routes=[BLOCK_1], until_route=BLOCK_3, reason="")
    scene.run_over("slow", BLOCK_2)
    scene.tick()
    assert order.active
    scene.reserve("slow", BLOCK_3)
    scene.tick()
    assert not order.active


def test_an_inferred_reservation_does_not_fulfil_a_precedence():
    scene = Scene("allowed", announces=False)
    train = scene.start("slow")
    scene.run_over("slow", BLOCK_2)
    order = scene.control.order("slow", "fast", routes=[BLOCK_3], reason="")
    scene.report("slow", 3780, 2900, 80)
    scene.tick()
    assert BLOCK_3 in train.routes and order.active
    scene.enter("slow", BLOCK_3)
    scene.tick()
    assert not order.active


# The wait-for graph


def test_the_youngest_precedence_of_a_cycle_is_withdrawn_at_once_and_cannot_be_stated_again():
    scene = side_by_side()
    older = scene.other.order("second", "slow", "B", reason="")
    scene.tick()
    younger = scene.control.order("slow", "second", "B", reason="")
    scene.tick()
    assert (older.active, younger.active) == (True, False)
    assert not scene.control.order("slow", "second", "B", reason="").active
    assert reasons(scene, "release") == ["the intent caused a circular wait: second waits for slow waits for second"]


def test_a_vital_precedence_is_broken_in_a_cycle_that_is_certain():
    scene = side_by_side()
    orders = [
        scene.control.order(*pair, "B", vital=True, reason="") for pair in (("second", "slow"), ("slow", "second"))
    ]
    scene.tick()
    assert [order.active for order in orders] == [True, False]


def test_holds_that_only_name_a_train_count_once_both_trains_have_stood_for_a_while():
    scene = side_by_side()
    older = scene.control.hold("slow", "B", waits_for="second", reason="")
    younger = scene.control.hold("second", "B", waits_for="slow", reason="")
    scene.until(4125)
    assert younger.active
    scene.until(4160)
    assert (older.active, younger.active) == (True, False)


@pytest.mark.parametrize("more", [{"waits_for": "slow", "until": 5000}, {}], ids=["timed", "names no train"])
def test_a_hold_with_an_end_or_with_no_awaited_train_closes_no_cycle(more):
    scene = side_by_side()
    holds = [
        scene.control.hold("slow", "B", waits_for="second", reason=""),
        scene.control.hold("second", "B", reason="", **more),
    ]
    scene.until(4400)
    assert all(hold.active for hold in holds)


def test_a_precedence_stands_while_the_first_train_has_a_way_round():
    scene = one_behind_the_other()
    order = scene.control.order("fast", "slow", "B", reason="")
    scene.until(4400)
    assert order.active


def test_a_precedence_is_withdrawn_soon_after_its_second_train_has_taken_the_only_track_for_both():
    scene = Scene(railway(slow(at_b={"tracks": ["1", "3"]}), fast(at_b={"tracks": ["1"]}), mode="allowed"))
    scene.start("slow")
    scene.run_over("slow", BLOCK_2, BLOCK_3)
    scene.start("fast")
    order = scene.control.order("fast", "slow", "B", reason="")
    scene.until(3940)
    assert order.active
    scene.reserve("slow", INTO_1)
    scene.until(3980)
    assert not order.active


def test_a_choice_of_track_that_closes_a_cycle_is_withdrawn_once_its_train_has_stood_for_a_while():
    scene = one_behind_the_other()
    order = scene.control.order("fast", "slow", "B", reason="")
    scene.tick()
    choice = scene.other.use_track("fast", "B", "1", reason="slow stands there")
    scene.until(4300)
    assert choice.active
    scene.halt("fast")
    scene.until(4360)
    assert (order.active, choice.active) == (True, False)


@pytest.mark.parametrize("vital", [False, True])
def test_a_cycle_through_a_stalled_train_is_a_guess_which_breaks_no_vital_precedence(vital):
    scene = one_behind_the_other()
    order = scene.control.order("fast", "slow", "B", vital=vital, reason="")
    scene.halt("fast", 4250)
    scene.until(4275)
    assert order.active
    scene.until(4500)
    guess = "the intent caused a circular wait, as far as can be seen: slow waits for fast waits for slow"
    assert reasons(scene, "release") == ([] if vital else [guess])


def test_a_stalled_train_loses_its_choice_of_track_if_another_track_is_free():
    scene = Scene("allowed")
    scene.start("slow")
    scene.control.use_track("slow", "B", "3", reason="")
    scene.run_over("slow", BLOCK_2, BLOCK_3)
    scene.halt("slow", 4000)
    assert scene.until(4025)[-1] == f"setRouteDisallowed slow {INTO_1}"
    assert scene.until(4100) == [f"setRouteAllowed slow {INTO_1}"]


def test_a_train_that_has_broken_down_between_signals_is_not_stalled():
    scene = one_behind_the_other()
    order = scene.control.order("fast", "slow", "B", reason="")
    scene.halt("fast", 4250, offset_m=1000)
    scene.until(5100)
    assert order.active


# Endless waits


def test_a_wait_ends_at_once_when_the_awaited_train_is_cancelled():
    scene = Scene(railway(slow(), fast(start=4500)))
    scene.bring_to_b()
    hold = scene.control.hold("slow", "B", waits_for="fast", reason="")
    scene.tick()
    scene.other.send(commands.RemoveTrain(train_id="fast"), reason="")
    scene.tick()
    assert not hold.active and reasons(scene, "release") == ["fast is cancelled"]


def test_a_wait_ends_when_the_awaited_train_is_a_quarter_of_an_hour_overdue():
    scene = Scene()
    scene.bring_to_b()
    hold = scene.control.hold("slow", "B", waits_for="fast", reason="")
    scene.tick(3900 + 895)
    assert hold.active
    scene.tick(3900 + 900)
    assert reasons(scene, "release") == ["fast is 15 minutes overdue"]


@pytest.mark.parametrize("until", [None, 9000])
def test_a_wait_for_an_unknown_train_ends_25_minutes_after_its_own_train_was_due_unless_it_is_timed(until):
    scene = Scene()
    scene.bring_to_b()
    hold = scene.control.hold("slow", "B", waits_for="ghost", until=until, reason="")
    scene.tick(4160 + 1495)
    assert hold.active
    scene.tick(4160 + 1500)
    assert hold.active is (until is not None)


@pytest.mark.parametrize("has_started", [True, False])
def test_a_wait_for_a_train_that_runs_or_is_still_to_come_has_no_such_limit(has_started):
    scene = Scene(railway(slow(), fast(start=3900 if has_started else 9000)))
    scene.bring_to_b()
    if has_started:
        scene.start("fast")
    hold = scene.control.hold("slow", "B", waits_for="fast", reason="")
    scene.tick(4160 + 2000)
    assert hold.active


def test_a_wait_ends_when_its_own_train_is_cancelled():
    scene = Scene()
    hold = scene.control.hold("fast", "B", waits_for="slow", reason="")
    scene.control.send(commands.RemoveTrain(train_id="fast"), reason="")
    scene.tick()
    assert not hold.active


def test_when_every_train_has_stood_for_ten_minutes_the_oldest_wait_ends_and_the_next_a_minute_later():
    scene = side_by_side()
    scene.control.hold("second", "B", reason="names no train")
    older = scene.other.hold("slow", "B", waits_for="second", reason="")
    scene.tick(4105)
    younger = scene.control.hold("slow", "B", waits_for="second", reason="")
    states = []
    for after_s in (595, 600, 655, 660):
        scene.tick(4220 + after_s)
        states.append((older.active, younger.active))
    assert states == [(True, True), (False, True), (False, True), (False, False)]


def test_a_train_with_a_time_to_wait_for_is_at_no_standstill():
    scene = side_by_side()
    scene.control.hold("second", "B", until=6000, reason="")
    hold = scene.control.hold("slow", "B", waits_for="second", reason="")
    scene.tick(5500)
    assert hold.active
