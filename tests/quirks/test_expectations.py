"""What each check confirms and refutes, and the safe course that follows."""

import pytest
from policy_cases import MODES, model_of, run_case, times, with_outcome
from railways import catching_up, course, line, main_routes, named

import otbridge
from otbridge import Policy, commands, events
from otbridge.api import make_engine
from otbridge.engine.engine import Engine
from otbridge.simulator.in_process import run_in_process
from otbridge.simulator.quirks import parse_quirks

BLIND = "no-route-reserved"


class Doing(Policy):
    def __init__(self, action):
        super().__init__()
        self.on_tick = action


def simulated(model, *policies, **options):
    return otbridge.simulate(model, policies, **options).runs[0]


def reasons(run, action):
    return [decision.reason for decision in run.decisions if decision.action == action]


@pytest.mark.parametrize(
    ("case", "mode", "confirmed"),
    [
        ("overtake", "automatic", {"reservations-announced", "reports-repeat", "route-mode"}),
        ("depart", "allowed", {"barred-routes-stay-free", "route-mode"}),
        ("depart", "automatic", {"dwell-keeps-exit-free", "trains-wait", "message-groups", "pause-times"}),
        ("speed-limit", "automatic", {"speeds-kept"}),
        ("coast", "automatic", {"coasting-floor"}),
    ],
)
def test_what_a_policy_relies_on_is_confirmed_and_the_rest_is_never_tried(case, mode, confirmed):
    run = run_case(case, mode)
    assert confirmed <= with_outcome(run, "confirmed")
    assert {"names-understood", "steps", "delay-follows-plan"} <= with_outcome(run, "never tried")


def test_a_train_that_rolls_out_confirms_coasting():
    assert "coasting" in with_outcome(simulated("metro", "coast"), "confirmed")


def test_a_first_train_that_is_an_hour_late_raises_no_alarm():
    run = simulated(line(course("Os 1", entry_delay_s=3600)), "overtake")
    assert (run.warnings, with_outcome(run, "refuted")) == ([], set())


def test_an_overtaking_whose_exit_is_taken_is_given_up_at_once_and_no_more_are_planned():
    run, plain = (run_case("overtake", "automatic", "dwell-keeps-no-exit", with_policy=each) for each in (True, False))
    assert reasons(run, "release") == ["the exit route of Os 1 is reserved already"]
    assert len(reasons(run, "hold")) == len(run.warnings) == 1
    assert "--route-mode allowed" in run.warnings[0]
    assert times(run) == times(plain)


def test_an_exit_that_is_taken_unseen_is_found_by_the_train_that_it_blocks():
    run = run_case("overtake", "automatic", f"{BLIND},dwell-keeps-no-exit")
    assert reasons(run, "release") == ["Os 1 seems to have its exit, which keeps Ex 2 standing"]
    assert len(reasons(run, "hold")) == 1
    assert with_outcome(run, "refuted") == {"reservations-announced", "dwell-keeps-exit-free"}


def test_a_later_run_on_the_same_opentrack_does_not_learn_it_the_hard_way_again():
    engine = make_engine(model_of("overtake", "automatic"), "overtake")
    for _ in range(2):
        runs = run_in_process(engine, 0, quirks=parse_quirks(f"{BLIND},dwell-keeps-no-exit")).runs
    assert [len(reasons(run, "hold")) for run in runs] == [1, 0]
    assert "In an earlier run" in runs[1].warnings[0]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("case", ["overtake", "lookahead", "closure", "approach"])
def test_without_route_reserved_a_policy_achieves_the_same(case, mode):
    blind, usual = run_case(case, mode, BLIND), run_case(case, mode)
    assert [each[1:] for each in blind.overtakings] == [each[1:] for each in usual.overtakings]
    assert blind.metrics["delay_increment_min"] == pytest.approx(usual.metrics["delay_increment_min"], abs=0.5)


def test_inferred_reservations_are_nearly_all_true(pardubice):
    engine, truth, counts = make_engine(pardubice, Doing(lambda *_: None)), Engine(pardubice), {True: 0, False: 0}
    seen = []
    otbridge.simulate(pardubice, otbridge.Policy, seed=5, observers=[seen.append])
    for event in seen:
        truth.handle(event)
        if not isinstance(event, events.RouteReserved):
            engine.handle(event)
        if isinstance(event, events.SimPaused):
            for train, routes in engine.current_run.traffic.inferred.items():
                for route in routes:
                    counts[route in truth.current_run.traffic.trains[train.id].routes] += 1
    assert counts[True] > 5000 and counts[False] < 0.05 * counts[True]


def put_off(traffic, control):
    for train in traffic.trains.values():
        if train.station == "B":
            control.hold(
                train,
                "B",
                until=train.ready_time() + (40 if traffic.time < train.stood_since() + 20 else 200),
                reason="x",
            )


def test_an_older_departure_command_that_stands_is_named_and_later_holds_are_kept():
    model = line(course("Os 1"), course("Os 3", start="1:15"))
    run = simulated(model, Doing(put_off), quirks="first-departure-command-stands")
    assert with_outcome(run, "refuted") == {"newer-departure-command"}
    stop = run.stop("Os 3", "B")
    assert 260 <= stop.departure - stop.arrival <= 265
    assert "newer-departure-command" in with_outcome(simulated(model, Doing(put_off)), "confirmed")


def test_a_train_that_does_not_wait_is_named_and_later_ones_are_kept_by_their_dwell():
    model = line(course("Os 1"), course("Os 3", start="1:15"))
    policy = Doing(
        lambda traffic, control: [
            control.hold(train, "B", until=train.entry("B").departure + 200, reason="x")
            for train in traffic.trains.values()
        ]
    )
    run = simulated(model, policy, quirks="waits-ignored")
    assert with_outcome(run, "refuted") == {"trains-wait"}
    first, second = (run.stop(train, "B") for train in ("Os 1", "Os 3"))
    assert first.departure - first.arrival < 260 <= second.departure - second.arrival


def test_a_dwell_that_cannot_be_set_back_is_named():
    def until_it_arrives(traffic, control):
        for train in traffic.trains.values():
            if train.has_reached("B"):
                control.release(train, reason="x")
            else:
                control.hold(train, "B", reason="x")

    model = line(*(course(f"Os {n}", start=3600 + 600 * n) for n in range(3)))
    run = simulated(model, Doing(until_it_arrives), quirks="dwell-fixed-on-arrival")
    assert with_outcome(run, "refuted") == {"dwell-can-be-undone"}
    assert "dwell-can-be-undone" in with_outcome(simulated(model, Doing(until_it_arrives)), "confirmed")


@pytest.mark.parametrize(("quirks", "outcome"), [("", "confirmed"), ("delay-against-first-plan", "refuted")])
def test_a_changed_departure_time_is_expected_to_change_the_delay(quirks, outcome):
    later = commands.SetDepartureTime(train_id="Os 1", station_id="B", time=4300)
    policy = Doing(lambda traffic, control: traffic.time == 3700 and control.send(later, reason="x"))
    assert "delay-follows-plan" in with_outcome(simulated(line(course("Os 1")), policy, quirks=quirks), outcome)


@pytest.mark.parametrize(("quirks", "outcome"), [("", "confirmed"), ("speeds-ignored", "refuted")])
def test_a_cap_is_expected_to_be_kept(quirks, outcome):
    policy = Doing(lambda traffic, control: traffic.time > 3700 and control.cap_speed("Os 1", 40, reason="x"))
    assert "speeds-kept" in with_outcome(simulated(line(course("Os 1")), policy, quirks=quirks), outcome)


@pytest.mark.parametrize("mode", MODES)
def test_ids_that_opentrack_does_not_understand_are_named(mode):
    model = catching_up({"train": "Žďár 1"}, simulation={"route_mode": mode})
    assert "names-understood" in with_outcome(simulated(model, "overtake"), "confirmed")
    run = simulated(model, "overtake", quirks="no-character-references")
    assert with_outcome(run, "refuted") == {"names-understood"}


def test_trains_that_meet_head_on_are_named_with_the_cause():
    model = line(course("Os 1"), course("Os 2", start="1:08", via="C B A"), line_tracks=1)
    assert simulated(model).warnings == []
    head_on, stuck = simulated(model, quirks="no-deadlock-guard").warnings
    assert "Os 1, Os 2 block one another" in head_on and "no guard against deadlock" in head_on
    assert stuck == "The run ended with 2 stuck trains: Os 1, Os 2."


def test_the_closure_policy_keeps_trains_apart_where_opentrack_does_not():
    assert run_case("closure", "automatic", "no-deadlock-guard", with_policy=False).metrics["stuck_trains"] > 0
    assert run_case("closure", "automatic", "no-deadlock-guard").metrics["stuck_trains"] == 0


def test_a_failed_policy_is_among_the_warnings():
    assert simulated(catching_up(), Doing(lambda *_: 1 / 0)).warnings == [
        "Policy Doing failed, so the run went on without it: ZeroDivisionError: division by zero"
    ]


def test_advice_and_replays_raise_no_alarm_though_no_train_obeys(tmp_path):
    advised = simulated(catching_up(), "overtake", advisory=True, record=tmp_path / "log")
    (replayed,) = otbridge.replay(tmp_path / "log", catching_up(), "overtake").runs
    assert reasons(advised, "hold") and reasons(replayed, "hold")
    assert (advised.warnings, replayed.warnings, replayed.assumptions) == ([], [], [])


def test_a_dwell_that_is_not_known_is_left_alone_and_the_departure_is_put_off_instead():
    known = catching_up()
    slow = known.courses[0]
    timetable = [entry.model_copy(update={"dwell_s": None}) for entry in slow.timetable]
    model = known.changed(courses=[slow.changed(timetable=timetable), known.courses[1]])
    run = run_in_process(make_engine(model, "overtake"), 0, railway=known).runs[0]
    sent = [command for decision in run.decisions for command in decision.commands]
    assert named(sent, "setDwellTime") == []
    assert named(sent, "setDepartureTime")[-1].time == slow.entry("B").departure
    assert run.visits == simulated(known, "overtake").visits


def test_a_train_whose_first_message_is_a_release_is_kept(tmp_path):
    (tmp_path / "log").write_text(
        '<routeReleased routeID="r1" trainID="K9" time="36000.0"/>\n'
        '<routeReleased routeID="r7" trainID="gone" time="36001.0"/>\n'
        '<trainArrival trainID="K9" stationID="BIR" time="36100.0" delay="40.0"/>\n'
        '<trainDeparture trainID="K9" stationID="BIR" time="36130.0" delay="40.0"/>\n'
        '<trainArrival trainID="K9" stationID="CED" time="36300.0" delay="90.0"/>\n'
    )
    (run,) = otbridge.replay(tmp_path / "log").runs
    assert [each.train for each in run.trains] == ["K9"]
    assert [(stop.station, stop.arrival_delay_s) for stop in run.stops] == [("BIR", 40), ("CED", 90)]


@pytest.mark.parametrize(
    ("other_is_seen", "attached_at", "waits"), [(True, 4500, False), (False, 4500, False), (False, 4000, True)]
)
def test_depart_does_not_wait_for_a_train_that_left_before_we_came(other_is_seen, attached_at, waits):
    model = line(course("Os 1"), course("Os 3", start="1:07"))
    engine = make_engine(model, "depart:train=Os 3,station=B,after_departure_of=Os 1")
    if other_is_seen:
        engine.handle(events.RouteEntry(train_id="Os 1", route_id=main_routes(model, "Os 1")[-2], time=attached_at))
    engine.handle(events.RouteEntry(train_id="Os 3", route_id=main_routes(model, "Os 3")[1], time=attached_at))
    engine.handle(events.SimPaused(time=attached_at + 5))
    assert bool(reasons(engine.finish().runs[0], "hold")) == waits


def test_a_train_that_waits_for_the_single_track_as_long_as_its_dwell_was_raises_no_alarm(run_policy):
    assert run_policy("napajedla", "closure", seed=1053).warnings == []


def test_a_train_that_runs_through_a_bar_is_named_without_route_reserved():
    model = line(course("Os 1"), simulation={"route_mode": "allowed"})
    barred = main_routes(model, "Os 1")[-1]
    policy = Doing(lambda traffic, control: traffic.time > 3700 and control.bar_routes("Os 1", [barred], reason=""))
    run = simulated(model, policy, quirks=[BLIND, "bars-ignored"])
    assert "barred-routes-stay-free" in with_outcome(run, "refuted")
    assert any(f"Os 1 entered route {barred}" in each for each in run.warnings)


@pytest.mark.parametrize("keeps_exit_free", [True, False])
def test_a_longer_dwell_is_tried_before_an_overtaking_depends_on_it(keeps_exit_free):
    model = line(course("Os 1", dwell_s=120), simulation={"route_setting_s": 6})
    quirks = [BLIND] if keeps_exit_free else [BLIND, "dwell-keeps-no-exit"]
    run, plain = simulated(model, "overtake", quirks=quirks), simulated(model, quirks=quirks)
    assert len(reasons(run, "lengthen stop")) == 1
    assert ("dwell-keeps-exit-free" in with_outcome(run, "refuted")) != keeps_exit_free
    assert run.stop("Os 1", "B").departure - plain.stop("Os 1", "B").departure <= 6 + 5


def test_a_report_in_the_second_of_a_route_entry_counts_where_it_was_made():
    """A train of this run is reported just before its coasting stretch, and enters the stretch in the same second."""
    metro = otbridge.load_model("metro").changed(route_mode="allowed")
    model = metro.changed(courses=[metro.course_by_id["M 101"]])
    run = run_in_process(make_engine(model, "coast", estimates_energy=False), 1003).runs[0]
    assert (run.warnings, "coasting" in with_outcome(run, "confirmed")) == ([], True)


@pytest.mark.parametrize("quirk", [None, "bars-ignored", "exit-reserved-on-arrival"])
def test_a_bar_on_an_exit_is_tried_before_an_overtaking_depends_on_it(quirk):
    model = line(course("Os 1", dwell_s=120), simulation={"route_setting_s": 6, "route_mode": "allowed"})
    quirks = [BLIND, quirk] if quirk else [BLIND]
    run, plain = simulated(model, "overtake", quirks=quirks), simulated(model, quirks=quirks)
    assert "whether a bar keeps" in reasons(run, "lengthen stop")[0]
    assert ("barred-routes-stay-free" in with_outcome(run, "refuted")) == (quirk == "bars-ignored")
    assert run.stop("Os 1", "B").departure - plain.stop("Os 1", "B").departure <= 6 + 5


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
def test_a_departure_before_the_signal_clears_refutes_nothing(mode):
    """On the branch, the exit route holds the next stop, and the departure is reported while the route is being set."""
    run = simulated("branch", "overtake", seed=1, route_mode=mode, quirks=BLIND)
    assert reasons(run, "lengthen stop")
    assert with_outcome(run, "refuted") == {"reservations-announced"}
