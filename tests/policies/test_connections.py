"""The 25 decisions rebuilt from Honzák's logs, the edge cases, and the policy at work."""

import pytest
from otbridge_policies.connection_table import ConnectionParameters, ConnectionTable
from railways import course, line

import otbridge
from otbridge import InputError, parse_time
from otbridge.planning.waiting import (
    UNLIMITED,
    Feeder,
    by_sliding_window,
    by_written_rule,
    is_connection,
    wait_by_headway,
)

# Planned departure, feeder's arrival, transfer (min), waiting time (min), own delay (s), expected delay (m:ss)
DECISIONS = """
8:43:00 8:49:00 2 5 300 8:00
8:46:00 8:50:07 2 5 0 6:07
9:10:00 9:13:00 3 5 0 6:00
9:10:00 9:22:00 3 15 0 15:00
9:11:00 9:22:00 3 15 0 14:00
9:12:00 9:22:00 3 15 0 13:00
9:42:00 9:43:07 4 5 0 5:07
9:56:00 9:56:37 4 5 0 4:37
10:15:00 10:12:00 4 5 0 1:00
11:16:00 11:16:37 2 5 0 2:37
11:28:00 11:26:37 4 5 0 2:37
17:35:00 17:33:00 4 5 0 2:00
18:19:00 18:21:00 2 5 0 4:00
18:24:00 18:21:09 4 0 0 1:09
18:27:00 18:31:27 4 5 0 8:27
18:28:00 18:31:27 4 5 240 7:27
18:43:00 18:42:27 2 5 0 1:27
19:10:00 19:10:30 3 5 0 3:30
19:11:00 19:10:30 3 5 0 2:30
19:12:00 19:10:30 3 5 0 1:30
19:31:00 19:34:30 2 5 0 5:30
19:35:00 19:34:30 2 5 0 1:30
19:49:00 19:50:31 4 5 0 5:31
20:05:00 20:07:30 4 5 0 6:30
20:11:00 20:07:30 4 0 0 0:30
""".strip().splitlines()


def delays(planned, feeders, own_s=0):
    """By the written rule, and by the sliding window."""
    return (
        by_written_rule(planned, planned + own_s, feeders).departure - planned,
        by_sliding_window(planned + own_s, feeders).departure - planned,
    )


@pytest.mark.parametrize("number", range(1, 26))
def test_the_logged_decisions(number):
    planned, arrival, transfer, wait, own, expected = DECISIONS[number - 1].split()
    feeder = Feeder("f", parse_time(arrival), 60 * int(wait), 60 * int(transfer))
    logged = parse_time(f"0:{expected:0>5}")
    assert delays(parse_time(planned), [feeder], int(own)) == (300 if number == 1 else logged, logged)
    if number in (4, 5, 6):
        assert delays(parse_time(planned), [feeder._replace(wait_s=300)]) == (0, 0)


def test_the_latest_of_two_feeders_decides():
    feeders = [Feeder("Os 3306", 180, 300, 120), Feeder("R 734", 247, 300, 120)]
    assert (delays(0, feeders[:1]), delays(0, feeders)) == ((300, 300), (367, 367))


def test_the_edges_of_the_window():
    assert delays(0, [Feeder("f", 300, 300, 120)]) == (420, 0)
    assert delays(0, [Feeder("f", 301, 300, 120)]) == (0, 0)
    assert delays(0, [Feeder("f", 301, 300, 120, at_entry_signal=300)]) == (421, 0)
    assert delays(0, [Feeder("f", 20, 0, 120, at_entry_signal=0)]) == (140, 0)
    assert delays(0, [Feeder("f", 200, 300, 120), Feeder("g", 450, 300, 120)]) == (320, 570)
    assert delays(0, [Feeder("f", 9000, UNLIMITED, 120)]) == (9120, 9120)
    assert [is_connection(0, gap, 120) for gap in (119, 120, 3600, 3601)] == [False, True, True, False]


def test_the_wait_grows_with_the_time_to_the_next_service():
    steps = ConnectionParameters().headway_steps_min
    assert [wait_by_headway(minutes and 60 * minutes, steps) for minutes in (27, 30, 60, 120, None)] == [
        0,
        0,
        600,
        900,
        UNLIMITED,
    ]


def test_connections_are_found_from_the_timetable():
    model = otbridge.load_model("line270")
    table = ConnectionTable(model, ConnectionParameters(**model.policies["connections"]))
    waits = {(each.station, each.train.id, each.feeder.id): each.wait_s for each in table.connections}
    assert (
        waits["STU", "Os 23312", "Os 3306"],
        waits["SUC", "Os 13360", "Os 3306"],
        waits["SVI", "SC 509", "R 841"],
    ) == (300, 900, 0)
    assert ("PRE", "Os 3311", "Os 3306") not in waits  # the same line, back again
    assert {("SVI", "Os 2915", "R 841"), ("OVA", "Os 2915", "R 841")} <= waits.keys()
    once = ConnectionTable(model, ConnectionParameters(rule="headway", transfer_min=2)).awaited
    assert [each.station for each in once if (each.train.id, each.feeder.id) == ("Os 2915", "R 841")] == ["SVI"]


def change(late_s, feeder_more=None, **params):
    """Os 2 leaves B at 1:13, four minutes after Os 1 is due. Returns the run."""
    feeder = course("Os 1", via="A B", at={"B": {"arrival": "1:09"}}, **feeder_more or {})
    onward = course("Os 2", start="1:13", via="B C", appears_before_s=120, at={"B": {"tracks": "3"}})
    halts = [{"train": "Os 1", "km": 2, "duration_s": late_s}] if late_s else []
    model = line(feeder, onward, halts=halts, policies={"connections": params})
    run = otbridge.simulate(model, "connections").runs[0]
    assert not run.failed_policies and not run.metrics["stuck_trains"]
    return run


def test_a_train_waits_for_its_feeder_and_the_transfer():
    run = change(400, transfer_min=2)
    assert run.stop("Os 2", "B").departure == run.stop("Os 1", "B").arrival + 120
    assert (run.metrics["connections_kept"], run.metrics["connections_broken"]) == (1, 0)
    assert run.metrics["knock_on_delay_min"] == pytest.approx(run.stop("Os 2", "B").delay_s / 60, abs=0.01)


@pytest.mark.parametrize(
    "params",
    [{"rule": "never"}, {"wait_min": {"Os": 0}}, {"exclude": [{"station": "B", "train": "Os 2", "feeder": "Os 1"}]}],
)
def test_a_train_that_may_not_wait_leaves_on_time(params):
    assert change(450, **params).stop("Os 2", "B").delay_s == 0


def test_a_hold_ends_when_the_forecast_passes_the_deadline():
    run = change(1500)
    assert run.stop("Os 2", "B").delay_s < 30
    assert (run.metrics["connections_broken"], run.metrics["connections_stranded"]) == (1, 1)


def test_an_unlimited_wait_has_a_safety_cap():
    unlimited = [{"station": "B", "train": "Os 2", "wait_min": "unlimited"}]
    assert change(1500, overrides=unlimited).metrics["connections_kept"] == 1
    assert change(9000, overrides=unlimited).stop("Os 2", "B").delay_s < 25 * 60


def test_the_entry_signal_clause_saves_a_feeder_that_is_just_too_late():
    assert [change(570, entry_signal=flag).metrics["connections_kept"] for flag in (True, False)] == [1, 0]


def test_the_short_transfer_needs_the_booked_tracks():
    transfers = {"B": {"normal_min": 4, "short_min": 2}}
    booked = change(300, transfers=transfers)
    assert booked.stop("Os 2", "B").departure == booked.stop("Os 1", "B").arrival + 120
    blocker = course("Pn 9", start="0:58", via="A B", at={"B": {"dwell_s": 1500}})
    model = line(
        blocker,
        course("Os 1", via="A B", start="1:02", at={"B": {"arrival": "1:09"}}),
        course("Os 2", start="1:13", via="B C", appears_before_s=120),
        simulation={"start": "0:58"},
        policies={"connections": {"transfers": transfers}},
    )
    displaced = otbridge.simulate(model, "connections").runs[0]
    assert displaced.stop("Os 2", "B").departure == displaced.stop("Os 1", "B").arrival + 240


def test_a_listed_pair_must_exist():
    with pytest.raises(InputError, match="Did you mean 'Os 3306'"):
        otbridge.simulate("line270", 'connections:pairs=[{station="SVI",train="Os 3406",feeder="Os3306"}]')


def test_at_line270_waiting_keeps_connections_and_passes_delay_on(run_policy):
    never, written = (run_policy("line270", f"connections:rule={rule}").metrics for rule in ("never", "written"))
    assert written["connections_broken"] < never["connections_broken"]
    assert written["knock_on_delay_min"] > never["knock_on_delay_min"]
