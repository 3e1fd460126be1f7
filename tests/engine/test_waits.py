"""Orders, and the one graph of waits."""

import pytest
from pairings import POLICIES, troubles
from railways import catching_up, course, line, main_routes, network

import otbridge
from otbridge import Policy

MODES = ["automatic", "allowed", "reserved"]


class Saying(Policy):
    def __init__(self, say):
        super().__init__()
        self.say = say

    def watches(self, train):
        return True

    def on_tick(self, traffic, control):
        self.say(traffic, control)


def ordering(first, second, station):
    return Saying(lambda _, control: control.order(first, second, station, reason="test"))


def single_line():
    courses = course("1", via="A B C D", stops="B"), course("2", via="D C B A", start="1:04", stops="C")
    return network(*courses, lines=[("A 0 B 6 C 14 D 20", 1)])


def circles(run):
    return [(each.time, each.reason) for each in run.decisions if "caused a circular wait" in each.reason]


@pytest.mark.parametrize("mode", MODES)
def test_an_order_lets_the_other_train_by_and_ends_by_itself(mode, run_policy):
    run = run_policy(catching_up(), ordering("Ex 2", "Os 1", "B"), route_mode=mode)
    assert run.metrics["overtakings"] == 1
    assert [each.reason for each in run.decisions] == ["test", "Ex 2 has gone ahead"]


@pytest.mark.parametrize("quirks", ["", "no-route-reserved"])
def test_an_order_moves_a_crossing(quirks, run_policy):
    assert run_policy(single_line()).stop("1", "B").departure < 4100
    run = run_policy(single_line(), ordering("2", "1", "B"), quirks=quirks or ())
    assert run.stop("1", "B").departure > run.stop("2", "C").departure + 200
    assert circles(run) == []


def test_an_order_on_routes_keeps_a_train_at_that_signal(run_policy):
    model = single_line().with_route_mode("allowed")
    route = next(each for each in main_routes(model, "1") if model.routes[each].from_station == "B")
    run = run_policy(model, Saying(lambda _, control: control.order("2", "1", routes=[route], reason="test")))
    assert run.stop("1", "B").departure > run.stop("2", "C").departure + 200


def test_orders_of_two_policies_that_contradict_are_refused_before_anybody_waits(run_policy):
    run = run_policy(single_line(), ordering("2", "1", "B"), ordering("1", "2", "C"))
    assert circles(run) == [
        (pytest.approx(3845, abs=30), "the intent caused a circular wait: 2 waits for 1 waits for 2")
    ]
    assert run.visits == run_policy(single_line(), ordering("2", "1", "B")).visits


def test_orders_at_different_places_are_no_circle(run_policy):
    assert circles(run_policy(single_line(), ordering("2", "1", "B"), ordering("1", "2", "B"))) == []


def test_an_order_for_a_train_that_cannot_pass_is_broken_before_that_has_to_stop(run_policy):
    model = catching_up(tracks=[{"id": "1"}, {"id": "2"}])
    run, plain = run_policy(model, ordering("Ex 2", "Os 1", "B")), run_policy(model)
    assert [reason for _, reason in circles(run)] == [
        "the intent caused a circular wait: Os 1 waits for Ex 2 waits for Os 1"
    ]
    assert run.visits == plain.visits


def test_an_order_to_wait_for_ones_own_vehicle_is_a_circle(run_policy):
    out, back = course("1", via="A B C", stops="B C"), course("2", via="C B A", start="1:30")
    model = network(out, back, lines=[("A 0 B 6 C 12", 1)], rotations=[{"courses": ["1", "2"]}])
    assert len(circles(run_policy(model, ordering("2", "1", "B")))) == 1


def test_an_order_between_trains_that_share_no_track_is_inactive(run_policy):
    stated = []
    say = Saying(lambda _, control: stated.append(control.order("2", "1", "B", reason="test").active))
    assert run_policy(line(course("1"), course("2", via="C B A")), say).decisions == []
    assert set(stated) == {False}


def test_a_forecast_sees_the_intents_of_other_policies_but_not_its_own(run_policy):
    model = line(course("1"), course("2", start="1:06"), tracks=[{"id": "1"}, {"id": "2"}])

    def hold(_, control):
        control.hold("1", "B", until=6000, reason="test")

    def foreseen(*, holds_itself, others):
        clears = []

        def look(traffic, control):
            if holds_itself:
                hold(traffic, control)
            if traffic.time == 3900:
                clears.extend(
                    each.clears for each in otbridge.Forecast(traffic, 3600).signal_waits if each.train == "2"
                )

        run_policy(model, *others, Saying(look))
        return max(clears, default=None)

    assert foreseen(holds_itself=False, others=[Saying(hold)]) > 6000
    assert foreseen(holds_itself=True, others=[]) is None


def test_two_orders_for_one_train_at_one_place_do_not_replace_each_other(run_policy):
    model, stated = single_line().with_route_mode("allowed"), []
    route = next(each for each in main_routes(model, "1") if model.routes[each].from_station == "B")

    def say(traffic, control):
        if not stated:
            stated.append(control.order("2", "1", routes=[route], reason="test"))
            control.order("2", "1", routes=[route], until_route=main_routes(model, "2")[1], reason="test")

    run = run_policy(model, Saying(say))
    assert run.stop("1", "B").departure > run.stop("2", "C").departure + 200


@pytest.mark.parametrize(
    ("first", "second", "seed"),
    [
        ("closure", "connections", 1030),
        ("closure", "coast", 1167),
        ("reschedule", "closure", 1021),
        ("always-wait", "coast", 1053),
        ("lookahead", "approach", 1083),
        ("depart", "eco-drive", 1247),
    ],
)
def test_a_circle_through_a_platform_or_a_guard_is_broken_though_no_event_shows_it(first, second, seed):
    pair = [next(each for each in POLICIES if each.startswith(name)) for name in (first, second)]
    assert troubles(pair, seed) == []


@pytest.mark.xdist_group("solver")
@pytest.mark.parametrize(
    ("pair", "seed"),
    [
        pytest.param(("approach", "speed-limit"), 1656, id="a train needs its own track again, round a triangle"),
        pytest.param((POLICIES[2], "approach"), 1158, id="two trains are to set out within one step"),
    ],
)
def test_networks_on_which_trains_once_stood_still(pair, seed):
    assert troubles(pair, seed) == []
