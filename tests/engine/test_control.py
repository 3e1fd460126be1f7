import pytest
from railways import catching_up, course, line, main_routes, named

import otbridge
from otbridge import Group, InputError, Part, Policy, Stretch, commands, parse_time
from otbridge.api import make_engine
from otbridge.simulator.in_process import run_in_process

MODES = ["automatic", "allowed", "reserved"]


class Doing(Policy):
    def __init__(self, action):
        super().__init__()
        self.on_tick = action


def holding(train="Os 1", station="B", until_time="1:20"):
    def tick(traffic, control):
        if traffic.time < parse_time(until_time):
            control.hold(train, station, reason="test")
        else:
            control.release(train, reason="over")

    return Doing(tick)


def sent(run):
    return [command for decision in run.decisions for command in decision.commands]


def observed(model, *policies):
    events = []
    return otbridge.simulate(model, policies, observers=[events.append]).runs[0], events


@pytest.mark.parametrize("mode", MODES)
def test_a_train_leaves_when_its_last_hold_goes(run_policy, mode):
    run = run_policy(line(course("Os 1")), holding(), holding(until_time="1:25"), route_mode=mode)
    assert 0 <= run.stop("Os 1", "B").departure - parse_time("1:25") <= 10
    assert [command.name for command in sent(run)].count("setDepartureCommand") == 1


@pytest.mark.parametrize("mode", MODES)
def test_a_timed_hold_ends_to_the_second(run_policy, mode):
    policy = Doing(lambda _, control: control.hold("Os 1", "B", until=4803, reason="test"))
    assert run_policy(line(course("Os 1")), policy, route_mode=mode).stop("Os 1", "B").departure == 4803


@pytest.mark.parametrize("mode", MODES)
def test_a_hold_adds_a_stop_keeps_the_exit_free_and_touches_no_other_stop(run_policy, mode):
    places = {"A": 0, "h": 4, "B": 10, "i": 15, "C": 20}
    model = line(course("Os 1", via="A h B i C", stops="h i"), course("Ex 2", "fast", "1:08", stops=""), places=places)
    run = run_policy(model, holding(), route_mode=mode)
    assert [each[1:] for each in run.overtakings] == [("B", "Ex 2", "Os 1")]
    assert all(run.stop("Os 1", halt).departure - run.stop("Os 1", halt).arrival <= 70 for halt in "hi")
    assert [command.stop_flag for command in sent(run) if command.name == "setStop"] == [True, False]


def test_a_hold_can_be_renewed_after_its_departure_command_has_gone_out(run_policy):
    def tick(traffic, control):
        if traffic.time < 4500:
            control.hold("Os 1", "B", until=4400 if traffic.time < 4300 else None, reason="test")
        else:
            control.release("Os 1", reason="over")

    assert run_policy(line(course("Os 1")), Doing(tick)).stop("Os 1", "B").departure >= 4500


def test_a_train_is_sent_to_the_track_asked_for():
    model = line(course("Os 1"), simulation={"route_mode": "allowed"})
    _, events = observed(model, Doing(lambda _, control: control.use_track("Os 1", "B", "3", reason="test")))
    tracks = [p.track for event in named(events, "routeEntry") for p in model.routes[event.route_id].stations]
    assert tracks == ["3", None]


def test_the_lowest_cap_wins_and_only_changes_are_sent():
    def for_a_while(traffic, control):
        cap = control.cap_speed("Os 1", 30, reason="test")
        if traffic.time >= 3800:
            control.withdraw(cap, reason="over")

    run, _ = observed(
        line(course("Os 1")), Doing(lambda _, control: control.cap_speed("Os 1", 50, reason="test")), Doing(for_a_while)
    )
    assert [command.speed for command in sent(run)] == [30, 50]


def test_a_limit_is_renewed_while_it_is_wanted_and_lapses_when_its_policy_fails():
    model = line(course("Os 1", stops=""))
    routes = main_routes(model, "Os 1")

    def tick(traffic, control):
        control.limit_speed(Stretch(routes[0], 0, routes[-1], 9999), 36, reason="test")
        assert traffic.time < 4400

    _, events = observed(model, Doing(tick))
    reports = named(events, "trainPositionReport")
    assert max(report.speed for report in reports if report.time <= 4400) == 36
    assert max(report.speed for report in reports if report.time <= 4800) == 80


@pytest.mark.parametrize("mode", MODES)
def test_a_policy_that_raises_is_disabled_and_its_holds_are_released(mode, caplog):
    def tick(traffic, control):
        control.hold("Os 1", "B", reason="test")
        return 1 / (4500 - traffic.time)

    run, _ = observed(catching_up(simulation={"route_mode": mode}), Doing(tick))
    assert run.failed_policies == {"Doing": "ZeroDivisionError: float division by zero"}
    assert caplog.text.count("is disabled") == 1
    assert 4500 <= run.stop("Os 1", "B").departure <= 4515
    assert run.metrics["finished_trains"] == 2


def test_a_circle_of_holds_is_broken(run_policy):
    def waiting(train, other):
        def tick(traffic, control):
            if traffic.train(other) and traffic.train(other).has_left("B"):
                control.release(train, reason="gone")
            else:
                control.hold(train, "B", waits_for=other, reason="test")

        return Doing(tick)

    run = run_policy(
        line(course("Os 1"), course("Os 2", via="C B A")), waiting("Os 1", "Os 2"), waiting("Os 2", "Os 1")
    )
    assert sum("caused a circular wait" in decision.reason for decision in run.decisions) == 1


def test_a_hold_for_a_train_that_it_blocks_is_broken(run_policy):
    policy = Doing(lambda _, control: control.hold("Os 1", "B", waits_for="Ex 2", reason="test"))
    run = run_policy(catching_up(tracks=[{"id": "1"}, {"id": "2"}]), policy)
    assert run.decisions[-1].reason == "the intent caused a circular wait: Os 1 waits for Ex 2 waits for Os 1"


@pytest.mark.parametrize("mode", MODES)
def test_advice_is_logged_and_changes_nothing(mode):
    model = catching_up(simulation={"route_mode": mode})
    advised = otbridge.simulate(model, "overtake", advisory=True).runs[0]
    assert "hold" in [decision.action for decision in advised.decisions]
    assert advised.visits == otbridge.simulate(model).runs[0].visits


def test_a_raw_command_waits_for_its_train_and_a_wrong_id_is_named():
    def tick(traffic, control):
        if traffic.time == 3600:
            control.send(commands.SetRequestedSpeed(train_id="Ex 2", speed=50), reason="test")
            control.send(commands.SetRequestedSpeed(train_id="Ex2", speed=20), reason="test")

    run, events = observed(catching_up(), Doing(tick))
    assert max(report.speed for report in named(events, "trainPositionReport", train_id="Ex 2")) == 50
    assert "Did you mean 'Ex 2'?" in run.warnings[0]


def test_a_policy_says_which_box_to_tick_and_which_model_part_it_lacks():
    groups = set(Group) - {Group.POSITION}
    run = run_in_process(make_engine(catching_up(), "overtake"), 0, groups=groups).runs[0]
    assert run.warnings == [
        "overtake needs Train Position Report messages, and none have come. "
        "Tick 'Train Position Report Messages' in OpenTrack's OTD settings."
    ]
    with pytest.raises(InputError, match=Part.ROUTES):
        make_engine(catching_up().changed(routes={}), "overtake")


def test_the_test_helper_fails_on_a_deadlock(run_policy):
    with pytest.raises(AssertionError, match="Os 1, at B, waits for a departure command"):
        run_policy(line(course("Os 1")), holding(until_time="99:00"))


def test_a_train_can_be_added_without_a_recording():
    class Adding(Policy):
        def on_tick(self, traffic, control):
            if len(traffic.all_trains) == 1 and traffic.time == 4000:
                factors = {"performance_factor_on_time": 1, "performance_factor_delayed": 1}
                names = {"rolling_stock_id": "slow", "train_speed_type": "R", "itinerary_name": "Os 1"}
                control.send(commands.AddTrain(train_id="Extra", **names, **factors), reason="test")

    assert otbridge.simulate(line(course("Os 1")), Adding()).runs[0].metrics["finished_trains"] == 2
