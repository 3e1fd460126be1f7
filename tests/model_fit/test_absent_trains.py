"""One rule for cancelled and overdue trains, and no wait for ever."""

import pytest
from railways import course, line
from spoiling import run_on, without_course

import otbridge
from otbridge import Policy, commands
from otbridge.engine.state.traffic import Traffic


def two_trains(**more):
    return line(course("Os 1", start="2:00"), course("Ex 2", "fast", start="2:10", stops=""), **more)


def picture(overdue_s):
    model = two_trains(simulation={"start": "1:58"})
    traffic, express = Traffic(model, model.start_time), model.course_by_id["Ex 2"]
    traffic.time = express.appears + overdue_s
    return traffic, express


@pytest.mark.parametrize(("overdue_s", "further_s"), [(0, 0), (30, 180), (180, 180), (400, 400), (890, 890)])
def test_the_longer_a_train_is_overdue_the_later_it_is_expected(overdue_s, further_s):
    traffic, express = picture(overdue_s)
    assert traffic.is_to_come(express)
    assert traffic.start_delay_s(express) == overdue_s + further_s


def test_a_train_is_given_up_after_a_quarter_of_an_hour():
    traffic, express = picture(900)
    assert (traffic.to_come(), traffic.expected(express, "B")) == ([], None)


class Waiting(Policy):
    def __init__(self, awaited="Ex 2", cancels=False):
        super().__init__()
        self.awaited, self.cancels = awaited, cancels

    def on_start(self, traffic, control):
        if self.cancels:
            control.send(commands.DeactivateTrain(train_id="Ex 2"), reason="cancelled")

    def on_tick(self, traffic, control):
        self.last = control.hold("Os 1", "B", waits_for=self.awaited, reason="connection")


def test_an_order_for_a_cancelled_train_is_inactive_and_logs_nothing():
    class Ordering(Waiting):
        def on_tick(self, traffic, control):
            assert not control.order("Ex 2", "Os 1", "B", reason="never").active
            assert "Ex 2" not in [each.id for each in traffic.to_come()]

    run = otbridge.simulate(two_trains(), Ordering(cancels=True)).runs[0]
    assert (run.failed_policies, [each.action for each in run.decisions]) == ({}, ["send"])
    assert run.metrics["stuck_trains"] == 0


def test_a_wait_for_a_train_that_never_comes_ends_when_that_is_given_up():
    model = two_trains()
    run = run_on(without_course(model, "Ex 2"), model, Waiting())
    assert run.stop("Os 1", "B").departure == pytest.approx(model.course_by_id["Ex 2"].appears + 900, abs=15)


def test_a_wait_for_a_train_that_nobody_knows_ends_after_25_minutes():
    model = two_trains()
    stop = run_on(model, model, Waiting("Nobody")).stop("Os 1", "B")
    assert stop.departure - stop.arrival == pytest.approx(60 + 1500, abs=15)


def single_track(**express):
    trains = [course("Ex 51", "fast", start="2:00", stops="", **express), course("Pn 72", "long", "2:30", "C B A")]
    return line(*trains, tracks=[{"id": "1"}, {"id": "2"}], line_tracks=1, simulation={"route_mode": "allowed"})


@pytest.mark.parametrize("policy", ["reschedule", "lookahead", "always-wait", "priority-list"])
@pytest.mark.parametrize("railway", [without_course(single_track(), "Ex 51"), single_track(entry_delay_s=14400)])
def test_no_policy_waits_for_an_opposing_train_that_is_cancelled_or_hours_late(policy, railway):
    runs = [run_on(railway, single_track(), policies) for policies in (policy, ())]
    with_policy, without = (next(each for each in run.trains if each.train == "Pn 72") for run in runs)
    assert with_policy.finished
    assert with_policy.exit_delay_s == without.exit_delay_s
