"""Křížan's oracles A to E, and the search against brute force."""

import random
import tomllib
from dataclasses import replace
from itertools import permutations

import pytest
from wire import cli, cli_json

from otbridge import InputError, parse_time
from otbridge.importers.tables.closure_tables import read_trains
from otbridge.planning import ClosureRules, ClosureTrain, Sequencer, freight_restart_min, sequence
from otbridge.planning.closure_rules import (
    connection_slack_min,
    threshold_from_connections,
    threshold_from_headway,
)


def minutes(text):
    return parse_time(text) / 60


def trains(text):
    """Rows of: id class direction entry run restart delay [approach entry, approach run]."""
    rows = [row.split() for row in text.split(",")]
    return [
        ClosureTrain(
            name,
            kind,
            int(way),
            minutes(entry),
            float(run),
            float(restart),
            float(delay),
            stops=kind == "Os",
            **({"approach_entry": minutes(rest[0]), "approach_run_min": float(rest[1])} if rest else {}),
        )
        for name, kind, way, entry, run, restart, delay, *rest in rows
    ]


def solved(table, keep_order=False, **settings):
    return sequence(table, ClosureRules(**settings), keep_order=keep_order).closure


def brief(plan):
    return " ".join(plan.order), round(plan.score, 2)


A = trains(
    "808 R 2 9:52 2.5 .5 0, 45003 Nex 2 9:56 4 1.5 1, 100 Ex 2 9:59 2.5 1 2, 4210 Os 1 9:58 5.5 1 13, "
    "52333 Z 1 10:01 4 1 3, 886 R 2 10:03 2.5 1 -3"
)
B = trains(
    "808 R 1 9:52 2.5 .5 0 9:49 3, 100 Ex 2 9:58 2.5 1 1 9:55 3, 4210 Os 1 9:58 5.5 1 13 9:54 3.5, "
    "886 R 2 10:06 2.5 .5 13 10:03 3, 45003 Nex 2 9:55 4 1.5 2 9:51:30 3.5, 52333 Z 1 9:58 4 1 -3 9:54 4"
)
C = trains(
    "808 R 1 9:53 2.5 .5 0 9:50 3, 4210 Os 1 9:55 5.5 1 0 9:51 3.5, 52333 Z 1 9:58 4 1 0 9:54:30 3.5, "
    "45003 Nex 2 9:53 4 1 0 9:49:30 3.5, 100 Ex 2 9:56 2.5 1 0 9:53 3, 886 R 2 10:06 2.5 1 0 10:03 3"
)
D = trains(
    "4210 Os 1 9:45 5.5 1 0, 100 Ex 2 9:48 2.5 1 0, 45003 Nex 2 9:50 4 1.5 60, 808 R 1 9:51 2.5 .5 0, "
    "886 R 2 9:55 2.5 1 1, 52333 Z 1 9:55 4 1 -60"
)


def with_changes(table, **changes):
    return [replace(train, **changes.get(f"t{train.id}", {})) for train in table]


def in_order(table, order):
    return sorted(table, key=lambda train: order.split().index(train.id))


def test_a_scores_a_fixed_order():
    plan = solved(A, keep_order=True)
    assert [(s.sequencing_min, s.restart_min, s.delay_min, s.multiplier, round(s.cost, 2)) for s in plan.slots] == [
        (0, 0, 0, 1, 0), (0, 0, 1, 1, 8.77), (0.5, 1, 3.5, 1, 34.80),
        (6.5, 0, 19.5, 20, 2280.70), (7, 1, 11, 1, 6.43), (11.5, 1, 9.5, 1, 88.89)
    ]  # fmt: skip
    assert (round(plan.score, 2), plan.slots[-1].departure, plan.slots[-1].arrival) == (
        2419.59,
        minutes("10:14:30"),
        minutes("10:18"),
    )
    assert brief(solved(A)) == ("808 100 4210 886 45003 52333", 2347.08)


def test_b_hands_the_approach_on():
    plan = solved(B)
    assert (brief(plan), round(sum(slot.cost for slot in plan.runner_up), 2)) == (
        ("808 100 4210 886 45003 52333", 3723.68),
        3800,
    )
    assert [slot.departure for slot in plan.slots] == [
        minutes(time) for time in ("9:52", "9:58", "10:02", "10:09", "10:11", "10:18")
    ]
    assert (plan.slots[-1].train.entry, plan.slots[-1].train.delay_min, plan.slots[-1].arrival) == (
        minutes("10:01"),
        0,
        minutes("10:23"),
    )


@pytest.mark.parametrize(
    ("change", "preset", "expected"),
    [
        ({}, "line", ("808 4210 100 886 45003 52333", 961.11)),
        ({}, "generic", ("45003 100 808 4210 886 52333", 211.11)),
        ({}, "flat", ("808 100 45003 886 4210 52333", 178.65)),
        ({"808": "Z"}, "line", ("100 4210 886 45003 808 52333", 485.67)),
        ({"808": "Z"}, "generic", ("45003 100 4210 886 808 52333", 108.77)),
        ({"808": "Z"}, "flat", ("45003 100 4210 886 808 52333", 108.77)),
        ({"45003": "Ex"}, "line", ("808 100 45003 4210 886 52333", 2026.02)),
        ({"45003": "Ex"}, "generic", ("45003 100 808 4210 886 52333", 211.11)),
        ({"45003": "Ex"}, "flat", ("808 100 45003 886 4210 52333", 186.84)),
        ({"52333": "Ex"}, "line", ("808 100 52333 4210 886 45003", 1877.49)),
        ({"52333": "Ex"}, "generic", ("808 100 52333 4210 886 45003", 821.93)),
        ({"52333": "Ex"}, "flat", ("45003 100 808 52333 4210 886", 302.92)),
    ],
)
def test_c_under_each_preset(change, preset, expected):
    table = with_changes(C, **{f"t{name}": {"train_class": kind} for name, kind in change.items()})
    assert brief(solved(table, preset=preset)) == expected


def test_c_without_its_approach_and_first_come():
    alone = [replace(train, approach_entry=None) for train in C]
    assert brief(solved(alone)) == ("808 4210 100 45003 886 52333", 843.57)
    assert brief(solved(in_order(alone, "808 45003 4210 100 52333 886"), keep_order=True))[1] == 5721.35
    assert brief(solved(in_order(C, "808 4210 45003 100 886 52333"), keep_order=True))[1] == 2650
    assert [slot.delay_min for slot in solved(C).slots] == [0, 1, 8, 1, 16, 17.5]


def test_d_a_delay_flips_the_decision():
    assert brief(solved(D)) == ("4210 808 100 886 45003 52333", 1460.53)
    assert brief(solved(with_changes(D, t100={"delay_min": 5}, t45003={"delay_min": -60}))) == (
        "100 808 4210 886 45003 52333",
        1638.60,
    )


def test_e_the_smaller_checks():
    rules = ClosureRules()
    assert [round(rules.weight(name), 2) for name in reversed(rules.ranks)] == [
        10.53, 9.94, 9.36, 8.77, 8.19, 7.60, 7.02, 6.43, 5.85, 5.26, 4.68, 4.09, 3.51, 2.92, 2.34, 1.75, 1.17, 0.58, 0
    ]  # fmt: skip
    assert [threshold_from_headway(headway, 2) for headway in (4.5, 4.5, 5, 4.5, 5, 7)] == [6, 6, 6.5, 6, 6.5, 8.5]
    assert [connection_slack_min(*row) for row in ((18, 10, 3), (2, 10, 3), (6, 0, 3))] == [25, 10, 3]
    assert [
        threshold_from_connections(kind, [slack, 40])
        for kind, slack in zip(("Ex", "R", "Sp", "Os"), (13, 11, 16, 5), strict=True)
    ] == [5, 10, 10, 5]
    assert [freight_restart_min(1200), freight_restart_min(1201), freight_restart_min(2600, "363")] == [1.5, 2, 4.5]
    followers = [
        solved(trains(f"1 R 1 9:52 2.5 0 0, 2 R {way} 9:52 4 0 0"), keep_order=True).slots[1].departure
        for way in (1, 2)
    ]
    assert followers == [minutes("9:54"), minutes("9:56")]
    behind = solved(trains("1 Nex 1 10:02 4 0 0, 2 R 1 9:56 2.5 0 0"), keep_order=True).slots[1]
    assert (behind.departure, behind.arrival, behind.sequencing_min) == (minutes("10:04"), minutes("10:09"), 10.5)
    figure = trains(
        "4210 Os 1 9:45 5.5 0 0, 808 R 1 9:52 2.5 0 0, 45003 Nex 2 10:01 4 0 0, 886 R 2 9:53 2.5 1 0, "
        "100 Ex 2 9:57 2.5 1 0, 52333 Z 1 10:01 4 1 0"
    )
    assert [slot.sequencing_min for slot in solved(figure, keep_order=True).slots] == [0, 0, 0, 11.5, 10.5, 11.5]


def test_absolute_block_lets_one_train_in_at_a_time():
    plan = solved(trains("1 R 1 9:00 4 0 0, 2 R 1 9:01 4 0 0"), absolute_block=True)
    assert plan.slots[1].departure == minutes("9:04:30")


def test_the_exit_stage_takes_over_the_closures_times():
    table = [
        replace(train, exit_run_min=run)
        for train, run in zip(trains("1 Os 1 9:00 4 0 0, 2 Ex 1 9:03 4 0 0"), (9, 3), strict=True)
    ]
    first, second = (sequence(table, ClosureRules()).exit[name] for name in "12")
    assert (second.delay_min, first.departure) == (0, second.departure + 2)


def random_trains(rng, count):
    kinds = ["Ex", "R", "Os", "Nex", "Pn", "Z"]
    found = [
        ClosureTrain(
            str(n),
            rng.choice(kinds),
            rng.choice([1, 2]),
            rng.randrange(50) / 2,
            rng.choice([1, 2.5, 4, 5.5]),
            rng.choice([0, 1, 2.5]),
            rng.choice([-20, 0, 0, 3, 12]),
            rng.random() < 0.3,
        )
        for n in range(count)
    ]
    return sorted(found, key=lambda train: train.entry)


def most_in_station(order):
    """A train needs a track beside all those of its direction that came before it and leave after it."""
    return max(
        1 + sum(other.direction == train.direction and int(other.id) < int(train.id) for other in order[place:])
        for place, train in enumerate(order)
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_search_equals_brute_force(seed):
    rng = random.Random(seed)
    table = [replace(train, id=str(n)) for n, train in enumerate(random_trains(rng, 7 if seed < 4 else 6))]
    tracks = rng.choice([None, 1, 2])
    intervals = rng.choice([{}, {"cross_min": 0, "follow_min": (6, 6), "arrive_min": (7, 7)}])
    rules = ClosureRules(absolute_block=rng.random() < 0.3, tracks=tracks and (tracks, tracks), closure=intervals)
    sequencer = Sequencer(rules, rules.closure)
    scores = sorted(
        sequencer.timed(order).score for order in permutations(table) if most_in_station(order) <= (tracks or 9)
    )
    plan = sequencer.best(table)
    assert [plan.score, *([sum(slot.cost for slot in plan.runner_up)] if plan.runner_up else [])] == pytest.approx(
        scores[:2]
    )
    assert most_in_station([slot.train for slot in plan.slots]) <= (tracks or 9)


def test_the_window_slides_over_a_long_queue():
    table = random_trains(random.Random(1), 12)
    narrow, wide = solved(table, window=3), solved(table, window=8)
    assert sorted(narrow.order) == sorted(train.id for train in table)
    assert narrow.order[0] == solved(table[:3]).order[0]
    assert wide.score < narrow.score < solved(table, window=1).score == solved(table, keep_order=True).score


CZECH = (
    "Výluka Huštěnovice;;;;;;;\r\n\r\nTrain;Class;Direction;Entry;Run_min;Restart_min;Delay_min;Stops\r\n"
    "808;R;2;9:52:00;2,5;0,5;0;ne\r\n45003;Nex;2;9:56;4;1,5;1;NEPRAVDA\r\n100;ex;2;09:59;2,5;1;2;\r\n"
    "4210;Os;1;9:58;5,5;1;13;ano\r\n52333;Z;1;10:01;4;1;3;ne\r\n886;R;2;10:03;2,5;1;-3;ne\r\n;;;;;;;\r\n"
)


def test_the_command_reads_czech_excel_and_writes_a_timetable_that_gives_thresholds(tmp_path):
    (tmp_path / "vlaky.csv").write_bytes(CZECH.encode("cp1250"))
    result = cli_json("closure", "order", "vlaky.csv", "--timetable", "out.csv", "--graph", "graph.png", cwd=tmp_path)
    assert (result["order"], result["score"]) == (["808", "100", "4210", "886", "45003", "52333"], 2347.08)
    assert result["runner_up"]["score"] >= result["score"] and (tmp_path / "graph.png").stat().st_size > 10_000
    printed = cli("closure", "thresholds", "--timetable", "out.csv", "--exit-headways", "5,7", cwd=tmp_path).stdout
    rules = ClosureRules(**tomllib.loads(printed))
    assert (rules.closure.thresholds_min["Os"], rules.exit.thresholds_min["Os"]) == (
        (result["trains"][2]["delay_min"], 5),
        (6.5, 8.5),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100;ex;2", "100;ex;3", r"line 6 \(100\): direction"),
        (";Z;", ";Zz;", "line 8 .*Did you mean 'Z'"),
        ("9:56", "9.76", r"line 5 \(45003\): entry"),
        ("886;", "808;", "comes twice"),
        ("Run_min", "Run_mn", "no column run_min"),
    ],
)
def test_a_bad_row_is_named(tmp_path, old, new, message):
    (tmp_path / "a.csv").write_text(CZECH.replace(old, new), encoding="utf-8", newline="")
    with pytest.raises(InputError, match=message):
        read_trains(tmp_path / "a.csv", ClosureRules(), "cp1250")


def test_a_table_may_run_through_midnight(tmp_path):
    (tmp_path / "a.csv").write_text("train,class,direction,entry,run_min\n1,R,1,0:01,3\n2,R,2,23:59,3\n")
    assert solved(read_trains(tmp_path / "a.csv", ClosureRules(), "cp1250")).slots[1].sequencing_min == 2.5
