import pytest
from railways import catching_up, course, line

import otbridge
from otbridge import Policy, commands, events
from otbridge.api import make_engine
from otbridge.simulator.application import Application
from otbridge.simulator.simulation import Simulation

MODES = ["automatic", "allowed", "reserved"]
RULES = ["overtake", "overtake:rule=eta,threshold_s=60"]


def passes(run):
    return [(each.overtaker, each.overtaken) for each in run.overtakings]


def released(run):
    return [decision.reason for decision in run.decisions if decision.action == "release"]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("stops", ["B", ""])
def test_the_express_gets_by_whether_or_not_the_slow_train_has_a_stop(run_policy, rule, mode, stops):
    model = catching_up({"stops": stops})
    assert passes(run_policy(model, route_mode=mode)) == []
    assert passes(run_policy(model, rule, route_mode=mode)) == [("Ex 2", "Os 1")]


@pytest.mark.parametrize(("km", "start"), [(11.6, 3770), (12.2, 3750)])
def test_a_train_that_starts_just_before_a_loop_is_not_missed_between_two_reviews(run_policy, km, start):
    trains = course("Os 1", "slow", start, "h B C", stops=""), course("Ex 2", "fast", via="A h B C", stops="")
    model = line(*trains, places={"A": 0, "h": 10, "B": km, "C": 25})
    assert passes(run_policy(model, "overtake:detection_m=12000")) == [("Ex 2", "Os 1")]


def test_an_overtaker_that_stops_is_waited_for_until_it_leaves(run_policy):
    run = run_policy(catching_up(fast={"stops": "B"}), "overtake")
    assert run.stop("Os 1", "B").departure > run.stop("Ex 2", "B").departure


def test_a_train_is_overtaken_twice_and_leaves_its_later_stops(run_policy):
    expresses = [course(name, "fast", start, stops="") for name, start in (("Ex 2", "1:03"), ("Ex 4", "1:06"))]
    model = line(course("Os 1", via="A B h C", stops="B h"), *expresses, places={"A": 0, "B": 10, "h": 15, "C": 20})
    run = run_policy(model, "overtake")
    assert passes(run) == [("Ex 2", "Os 1"), ("Ex 4", "Os 1")]
    assert run.stop("Os 1", "h").departure - run.stop("Os 1", "h").arrival == 60


@pytest.mark.parametrize(
    ("policy", "train", "count"),
    [
        ("overtake:detection_m=100", "Os 1", 0),
        ("overtake:threshold_kmh=80", "Os 1", 1),
        ("overtake:threshold_kmh=80", "Pn 1", 0),
        ("overtake:threshold_kmh=81", "Pn 1", 1),
        ("overtake:rule=eta,threshold_s=900", "Os 1", 0),
        ("overtake:rule=eta,threshold_s=900,stop_penalty_s=900", "Os 1", 1),
        ("overtake:rule=eta,bonus_s={Os=900}", "Os 1", 0),
        ("overtake:rule=eta,threshold_s=900,bonus_s={Ex=900}", "Os 1", 1),
    ],
)
def test_the_rules_follow_their_parameters(run_policy, policy, train, count):
    assert len(passes(run_policy(catching_up({"train": train}), policy))) == count


def test_the_proses_rule_lets_a_stopping_train_be_overtaken_whatever_its_speed(run_policy):
    model = line(course("Os 1", "fast", dwell_s=30), course("Ex 2", "fast", "1:02:30", stops=""))
    assert passes(run_policy(model, "overtake")) == []
    assert passes(run_policy(model, "overtake:any_stopping_train=true")) == [("Ex 2", "Os 1")]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "model",
    [
        lambda: catching_up(tracks=[{"id": "1"}, {"id": "2"}]),
        lambda: catching_up({"stock": "long", "stops": ""}, tracks=[{"id": each, "length_m": 400} for each in "312"]),
        lambda: catching_up(fast={"via": "A B", "stops": "B"}),
    ],
    ids=["no second track", "no track long enough", "the express ends there"],
)
def test_no_train_is_held_where_that_cannot_work(run_policy, model, mode):
    assert run_policy(model(), "overtake", route_mode=mode).decisions == []


def test_no_train_is_held_for_one_that_turns_off(run_policy):
    main = {
        "id": "L",
        "speed_kmh": 160,
        "stations": [{"id": n, "km": km} for n, km in zip("ABC", (0, 10, 20), strict=True)],
    }
    branch = {
        "id": "M",
        "tracks": 1,
        "speed_kmh": 80,
        "stations": [{"id": "B", "km": 0, "main": "3"}, {"id": "D", "km": 5}],
    }
    assert run_policy(catching_up(fast={"via": "A B D"}, lines=[main, branch]), "overtake").decisions == []


class At(Policy):
    def __init__(self, time, command):
        super().__init__()
        self.time, self.command = time, command

    def on_tick(self, traffic, control):
        if traffic.time == self.time:
            control.send(self.command, reason="test")


def test_the_slow_train_goes_on_if_the_express_vanishes(run_policy):
    assert released(run_policy(catching_up(), "overtake", At(4000, commands.RemoveTrain(train_id="Ex 2")))) == [
        "Ex 2 is cancelled"
    ]


def test_the_slow_train_goes_on_if_the_express_is_held_up(run_policy):
    run = run_policy(catching_up(halts=[{"train": "Ex 2", "km": 6, "duration_s": 1500}]), "overtake")
    assert (released(run), passes(run)) == (["Ex 2 is held up"], [])


def test_a_plan_that_stops_being_worth_it_is_cancelled(run_policy):
    model = catching_up(halts=[{"train": "Ex 2", "km": 0.5, "duration_s": 400}])
    run = run_policy(model, "overtake:rule=eta,threshold_s=60,patience_s=900")
    assert (released(run), passes(run)) == (["waiting for Ex 2 is no longer worth it"], [])


class Naive(Policy):
    """The thesis's three steps, and nothing else."""

    def on_event(self, event, traffic, control):
        if isinstance(event, events.TrainCreated) and event.train_id == "Ex 2":
            control.send(commands.SetWaitForDepartureCommand(train_id="Os 1", flag=True), reason="hold")
        elif isinstance(event, events.TrainPass) and (event.train_id, event.station_id) == ("Ex 2", "B"):
            control.send(commands.SetDepartureCommand(train_id="Os 1"), reason="release")


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
def test_a_naive_policy_deadlocks_on_the_reserved_exit_and_ours_does_not(run_policy, mode):
    model = catching_up(simulation={"route_mode": mode})
    naive = otbridge.simulate(model, Naive()).runs[0]
    assert naive.metrics["stuck_trains"] == 2
    assert naive.simulator["deadlock"][0] == "Os 1, at B, waits for a departure command, with its exit route reserved"
    assert "waits for Os 1" in naive.simulator["deadlock"][1]
    assert passes(run_policy(model, "overtake")) == [("Ex 2", "Os 1")]


@pytest.mark.parametrize("sees_reservations", [True, False])
@pytest.mark.parametrize("express_starts", range(4020, 4150, 10))
def test_an_exit_that_may_be_reserved_is_never_waited_behind(express_starts, sees_reservations):
    model = line(course("Os 1"), course("Ex 2", "fast", express_starts, stops=""))
    engine, application = make_engine(model, "overtake:detection_m=20000,review_s=0"), Application(model)
    while not application.runs_ended:
        application.pause_time = application.simulation.time + 5
        application.resume()
        application.advance()
        for event in application.take_events():
            if sees_reservations or event.name != "routeReserved":
                engine.handle(event)
        for command in engine.take_commands():
            application.obey(command)
    assert released(engine.finish().runs[0]) in ([], ["Ex 2 has gone ahead"])


def test_pardubice_has_46_trains_and_no_conflict_when_nobody_is_late(pardubice):
    together = Simulation(pardubice).run()
    assert len(pardubice.courses) == 46
    for each in pardubice.courses:
        alone = Simulation(pardubice.changed(courses=[each])).run()
        assert [e for e in alone if hasattr(e, "delay")] == [
            e for e in together if hasattr(e, "delay") and e.train_id == each.id
        ]
    assert max(event.delay for event in together if hasattr(event, "delay")) == 0


@pytest.mark.parametrize(("mode", "seeds"), [("automatic", 8), ("allowed", 5)])
def test_no_train_gets_stuck_at_pardubice(run_policy, pardubice, mode, seeds):
    model = pardubice.changed(route_mode=mode)
    runs = [run_policy(model, "overtake", seed=seed).metrics for seed in range(1, seeds + 1)]
    assert all(metrics["finished_trains"] == 46 for metrics in runs)
    assert sum(metrics["overtakings"] for metrics in runs) > 2 * seeds
