"""Policies that sleep, pauses that nobody needs, and runs whose events nobody looks at."""

import math
import random
from itertools import pairwise

import pytest
from networks import random_network
from railways import catching_up, course, line
from wire import over_tcp

import otbridge
from otbridge import Policy


class Awake(Policy):
    def on_start(self, traffic, control):
        self.times = []

    def on_tick(self, traffic, control):
        self.times.append(traffic.time)


class Dozing(Awake):
    def on_tick(self, traffic, control):
        super().on_tick(traffic, control)
        control.wake_at(traffic.time + 98)


class Watchful(Awake):
    def on_tick(self, traffic, control):
        super().on_tick(traffic, control)
        control.wake_on_change()


def gaps(policy):
    return {later - earlier for earlier, later in pairwise(policy.times)}


def test_a_policy_has_every_tick_unless_it_sleeps_whatever_the_others_do():
    awake, dozing, alone = Awake(), Dozing(), Dozing()
    together, apart = (otbridge.simulate(catching_up(), each) for each in ([awake, dozing], alone))
    assert (gaps(awake), gaps(dozing), dozing.times) == ({5}, {100}, alone.times)
    assert apart.messages["simPaused"] < together.messages["simPaused"] / 5
    assert apart.runs[0].visits == together.runs[0].visits


def test_a_policy_that_waits_for_a_change_gets_the_first_tick_after_each():
    model, watchful, events = line(course("Os 1"), course("Os 2", start="3:00")), Watchful(), []
    summary = otbridge.simulate(model, watchful, observers=[events.append])
    stops = [each.time for each in events if each.name in ("trainArrival", "trainDeparture", "trainCreated")]
    assert all(any(0 <= time - stop <= 5 for time in watchful.times) for stop in stops)
    assert not [time for time in watchful.times if 5000 < time < 10_800]
    assert summary.messages["simPaused"] < (summary.runs[0].end - 3600) / 5 / 2


def test_the_end_of_its_order_wakes_a_policy():
    class Ordering(Awake):
        def on_tick(self, traffic, control):
            if "Os 1" in traffic.trains:
                super().on_tick(traffic, control)
                control.order("Ex 2", "Os 1", "B", reason="it is faster")
                control.wake_at(math.inf)

    policy = Ordering()
    run = otbridge.simulate(catching_up(), policy, route_mode="allowed").runs[0]
    assert policy.times[1:] == [each.time for each in run.decisions if each.action == "release"]
    assert run.stop("Os 1", "B").departure > policy.times[1]


@pytest.mark.parametrize("mode", ["allowed", "reserved"])
def test_trains_get_their_routes_as_early_as_with_every_tick(pardubice, mode):
    asleep, awake = (otbridge.simulate(pardubice, each, seed=3, route_mode=mode).runs[0] for each in ((), Awake))
    assert asleep.visits == awake.visits


def test_a_train_that_is_asked_late_for_its_position_still_has_its_energy(pardubice):
    run = otbridge.simulate(pardubice, seed=3).runs[0]
    assert run.metrics["energy_kwh"] == pytest.approx(run.simulator["energy_kwh"], rel=0.03)


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
def test_overtake_misses_nothing_by_sleeping(pardubice, mode):
    sleepy, alert = (
        otbridge.simulate(pardubice, f"overtake:rule=eta,review_s={review_s}", seed=2, route_mode=mode).runs[0]
        for review_s in (15, 0)
    )
    assert len(alert.overtakings) > 2
    assert [each[1:] for each in sleepy.overtakings] == [each[1:] for each in alert.overtakings]


def test_overtake_needs_under_a_quarter_of_the_pauses(pardubice):
    summary = otbridge.simulate(pardubice, "overtake", seed=1)
    assert summary.messages["simPaused"] < (summary.runs[0].end - summary.runs[0].start) / 5 / 4


def assert_same(one, other):
    assert dict(one.messages) == dict(other.messages)
    for table in ("visits", "decisions", "overtakings", "trains", "metrics"):
        assert one.rows(table) == other.rows(table), table
    assert (one.runs[0].assumptions, one.runs[0].warnings) == (other.runs[0].assumptions, other.runs[0].warnings)


class Peeking(Policy):
    """Notes all that the picture says of each train, now and then."""

    def on_tick(self, traffic, control):
        plain = (float, int, str, bool, tuple, list, dict, type(None))
        seen = [[each for each in vars(train).values() if type(each) in plain] for train in traffic.trains.values()]
        control.note(repr([seen, traffic.occupied, traffic.route_holders]))
        control.wake_at(traffic.time + 85)


@pytest.mark.parametrize(
    ("scenario", "policies", "options"),
    [
        ("pardubice", (), {}),
        ("pardubice", ("overtake:rule=eta", Peeking), {"route_mode": "allowed"}),
        ("pardubice", "overtake", {"quirks": "no-route-reserved", "tick_s": 1}),
        ("branch", ("coast", Peeking), {"quirks": "one-report-only"}),
        ("line270", Peeking, {}),
        *((seed, Peeking, {}) for seed in range(4)),
    ],
)
def test_a_run_is_the_same_whether_or_not_its_events_are_made(scenario, policies, options):
    model = otbridge.load_model(random_network(random.Random(scenario)) if isinstance(scenario, int) else scenario)
    direct, watched = (otbridge.simulate(model, policies, seed=2, observers=each, **options) for each in ((), [id]))
    assert_same(direct, watched)


async def test_a_run_with_sleeping_policies_is_the_same_over_tcp():
    live = await over_tcp(catching_up(), ["overtake", Peeking])
    local = otbridge.simulate(catching_up(), ["overtake", Peeking])
    assert live.messages["simPaused"] == local.messages["simPaused"]
    assert (live.rows("decisions"), live.rows("metrics")) == (local.rows("decisions"), local.rows("metrics"))


def test_a_replay_decides_as_the_run_did_though_that_slept(pardubice, tmp_path):
    run = otbridge.simulate(pardubice, "overtake", seed=1, record=tmp_path / "log").runs[0]
    replayed = otbridge.replay(tmp_path / "log", pardubice, "overtake").runs[0]
    assert run.decisions and replayed.decisions == run.decisions
