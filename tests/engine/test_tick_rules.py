"""When runs open and ticks are taken, and what a tick does for policies."""

import math

import pytest
from scenes import BLOCK_1, BLOCK_2, INTO_1, Puppet, Scene, Sleeper, fast, only, railway, slow, usual_railway

from otbridge import Group, InputError, Policy, commands, events
from otbridge.engine.engine import Engine


class Clock(Policy):
    """Notes the time of each tick, and how many trains it has seen by then."""

    def on_start(self, traffic, control):
        self.ticks = []

    def on_tick(self, traffic, control):
        self.ticks.append((traffic.time, len(traffic.trains)))


def fed(*happened, policies=()):
    engine = Engine(policies=policies)
    for event in happened:
        engine.handle(event)
    return engine


def ticks_after(*happened):
    clock = Clock()
    fed(events.SimStarted(time=100), events.SimPaused(time=100), *happened, policies=[clock])
    return clock.ticks[1:]


def created(time, train="T"):
    return events.TrainCreated(train_id=train, time=time)


def test_a_tick_is_taken_at_a_pause_at_or_after_its_time_and_not_before():
    assert ticks_after(*(events.SimPaused(time=time) for time in (104, 105, 105, 112, 114, 115))) == [
        (105, 0),
        (112, 0),
        (115, 0),
    ]


def test_without_a_pause_a_tick_is_taken_just_before_the_first_later_event():
    assert ticks_after(created(105), created(106, "U"), created(123, "V")) == [(105, 1), (120, 2)]


def test_ticks_of_a_tenth_of_a_second_do_not_drift():
    engine, time = Engine(tick_s=0.1), 86_000.0
    for _ in range(100):
        time = engine.tick_after(time)
    assert time == 86_010


@pytest.mark.parametrize("tick_s", [0.09, 3601])
def test_a_tick_length_out_of_range_is_refused(tick_s):
    with pytest.raises(InputError, match="tick"):
        Engine(tick_s=tick_s)


@pytest.mark.parametrize(
    ("event", "runs"),
    [
        (events.RouteReleased(train_id="T", route_id="r", time=200), 1),
        (events.TrainDeleted(train_id="T", time=200), 1),
        (events.Ping(time=200), 1),
        (events.RouteEntry(train_id="T", route_id="r", time=200), 2),
        (created(200), 2),
    ],
)
def test_after_a_stopped_run_only_a_sign_of_traffic_opens_another(event, runs):
    assert len(fed(events.SimStarted(time=100), events.SimStopped(time=200), event).finish().runs) == runs


@pytest.mark.parametrize(("first", "is_late"), [(events.SimStarted(time=100), False), (created(100), True)])
def test_a_run_that_opens_without_its_start_is_joined_late(first, is_late):
    assert fed(first).current_run.traffic.joined_late is is_late


@pytest.mark.parametrize(("time", "ended"), [(8200, ["unfinished"]), (8199, ["lost", "unfinished"])])
def test_a_train_that_is_created_over_half_an_hour_in_the_past_means_a_new_run(time, ended):
    assert [run.ended for run in fed(created(10_000), created(time, "U")).finish().runs] == ended


def test_the_same_events_give_the_same_commands():
    def commands_of_a_run():
        scene = Scene("reserved")
        scene.control.order("fast", "slow", "B", reason="")
        scene.bring_to_b()
        return scene.until(4200) + scene.stop()

    assert commands_of_a_run() == commands_of_a_run() != []


def test_a_hold_has_ended_before_the_policies_decide_at_its_time():
    class Looks(Puppet):
        def on_tick(self, traffic, control):
            self.holds = len(control.holds("slow"))

    scene = Scene(policy=Looks)
    scene.control.hold("slow", "B", until=3700, reason="")
    scene.tick(3695)
    assert scene.policies[0].holds == 1
    scene.tick(3700)
    assert scene.policies[0].holds == 0


def test_advice_is_filed_under_its_decision_and_only_the_routes_are_sent():
    scene = Scene("allowed", advisory=True)
    scene.control.cap_speed("slow", 40, reason="")
    scene.start("slow")
    assert {text.split()[0] for text in scene.tick() + scene.stop()} == {"setRouteAllowed"}
    assert commands.SetRequestedSpeed(train_id="slow", speed=40) in scene.result().decisions[0].commands


def test_a_policy_that_is_switched_off_loses_its_intents_and_its_unsent_commands():
    scene = Scene()
    scene.start("slow")
    scene.control.cap_speed("slow", 40, reason="")
    scene.other.cap_speed("slow", 60, reason="")
    scene.tick()
    scene.control.send(commands.RemoveTrain(train_id="fast"), reason="")
    scene.engine.switch(scene.policies[0], on=False)
    sent = scene.tick()
    assert (only("setRequestedSpeed", sent), only("removeTrain", sent)) == (["setRequestedSpeed slow 60"], [])


def test_a_policy_that_has_failed_is_named_and_takes_part_again_in_the_next_run():
    class FailsOnce(Clock):
        has_failed = False

        def on_tick(self, traffic, control):
            if not self.has_failed:
                self.has_failed = True
                raise ValueError("no")
            super().on_tick(traffic, control)

    run, policy = [events.SimStarted(time=0), events.SimPaused(time=0), events.SimPaused(time=5)], FailsOnce()
    first, second = fed(*run, events.SimStopped(time=9), *run, policies=[policy]).finish().runs
    assert (first.failed_policies, second.failed_policies) == ({"FailsOnce": "ValueError: no"}, {})
    assert policy.ticks == [(0, 0), (5, 0)] and "FailsOnce failed" in first.warnings[0]


def test_a_hook_that_is_a_generator_is_named_since_it_would_never_run():
    class Yields(Policy):
        def on_tick(self, traffic, control):
            yield

    (run,) = fed(events.SimStarted(time=0), policies=[Yields()]).finish().runs
    assert "`on_tick` has a `yield`" in run.failed_policies["Yields"]


@pytest.mark.parametrize("query", ["stands_at", "has_left", "place", "entry", "visit"])
def test_a_station_that_does_not_exist_is_named_when_a_policy_asks_about_it(query):
    class Asks(Puppet):
        def on_tick(self, traffic, control):
            if traffic.trains["slow"].visits:
                getattr(traffic.trains["slow"], query)("Z")

    scene = Scene(policy=Asks)
    scene.start("slow")
    scene.tick()
    assert "station 'Z' is not known" in scene.warnings[0]


def test_only_the_trains_that_a_policy_watches_are_asked_for_reports():
    class Watches(Puppet):
        needs_groups = (Group.POSITION,)

        def watches(self, train):
            return train.id == "fast" and not train.visits

    scene = Scene(policy=Watches)
    scene.start("slow")
    scene.start("fast")
    assert only("setSend", scene.tick()) == [f"setSendPositionReports fast {flag} 5" for flag in (True, False)]


# The scheduler


def sleep_s(scene, time=None):
    scene.tick(time)
    return scene.engine.next_tick - scene.traffic.time


def asleep(mode="automatic", fast_starts=9000, **options):
    scene = Scene(railway(slow(), fast(start=fast_starts), mode=mode), policy=Sleeper, **options)
    scene.start("slow")
    scene.tick()
    return scene


def test_while_all_policies_sleep_ticks_are_a_minute_apart():
    assert sleep_s(asleep()) == 60


def test_with_no_policy_ticks_are_four_minutes_apart():
    engine = Engine(usual_railway(), estimates_energy=False)
    engine.handle(events.SimStarted(time=3600))
    engine.handle(events.SimPaused(time=3600))
    assert engine.next_tick == 3840


def test_an_intent_in_force_gets_a_tick_every_15_seconds():
    scene = asleep()
    scene.control.hold("slow", "B", reason="")
    assert [sleep_s(scene), sleep_s(scene)] == [15, 15]


def test_a_precedence_needs_no_tick_before_its_first_train_could_be_at_the_clearing_point():
    scene = asleep("allowed")
    scene.control.order("slow", "fast", routes=[INTO_1], reason="")
    scene.create("fast")
    scene.tick()
    scene.report("slow", scene.engine.next_tick, 500, 80)
    assert sleep_s(scene) > 15
    assert sleep_s(scene) == 15  # the report is old by now


def test_a_train_that_needs_routes_from_us_gets_a_tick_as_soon_as_it_may_appear():
    scene = asleep("allowed", fast_starts=4000)
    scene.until(3875)
    assert [sleep_s(scene) for _ in range(40)] == [5] * 40


def test_where_all_trains_must_report_a_new_train_gets_a_tick_soon():
    scene = Scene(railway(fast(start=3630)), policy=Sleeper, positions_s=10)
    assert [sleep_s(scene), sleep_s(scene)] == [35, 30]


def test_where_we_give_the_routes_no_tick_is_left_out_once_the_timetable_differs():
    scene = asleep("allowed")
    scene.run_over("slow", BLOCK_2)
    assert sleep_s(scene) == 60
    scene.arrive("slow", "B", 4100, planned=4000)
    assert sleep_s(scene) == 5


def test_after_a_late_join_no_tick_is_left_out_until_the_trains_have_had_ten_seconds_to_answer():
    scene = Scene(railway(slow()), policy=Sleeper, joins_at=3700)
    assert [sleep_s(scene) > 5 for _ in range(4)] == [False, False, False, True]


def test_in_the_reserved_mode_no_tick_is_left_out_while_a_train_runs():
    assert sleep_s(asleep("reserved")) == 5


def test_a_position_report_does_not_wake_a_policy_that_waits_for_a_change():
    class Waits(Puppet):
        ticks = 0

        def on_tick(self, traffic, control):
            self.ticks += 1
            control.wake_on_change(math.inf)

    scene = Scene(policy=Waits)
    scene.start("slow")
    scene.tick()
    before = scene.policies[0].ticks
    scene.report("slow", 3610, 100, 40, BLOCK_1)
    scene.until(3630)
    assert scene.policies[0].ticks == before
    scene.reserve("slow", BLOCK_2)
    scene.until(3660)
    assert scene.policies[0].ticks == before + 1
