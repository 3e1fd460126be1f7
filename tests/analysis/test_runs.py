"""What `analyse` finds in recordings of random railways, and of small ones whose answer is plain."""

import random
import re
from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np
import pytest
from networks import random_network
from railways import RING, TWO_LAPS, catching_up, course, line, network

import otbridge
from otbridge import InputError, Policy
from otbridge.analysis.axis_choice import axis_for
from otbridge.simulator.studies.timetabling import derive_times


class Watching(Policy):
    """Any policy makes the trains report their positions."""


def analysed(model, folder, policy=(), seed=0, without=(), **options):
    log = folder / "run.jsonl"
    otbridge.simulate(model, policy, seed=seed, record=log, overwrite=True, **options)
    kept = [row for row in log.read_text("utf-8").splitlines() if not any(name in row for name in without)]
    log.write_text("\n".join(kept) + "\n", "utf-8")
    return otbridge.analyse(log, model)


def timed_network(seed):
    return derive_times(random_network(random.Random(seed)), 5)


LOGS = {
    "whole": (),
    "no positions": ("trainPositionReport",),
    "no reservations": ("routeReserved",),
    "entries alone": ("trainPositionReport", "routeReserved", "routePartReleased", "routeReleased"),
}


@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize("seed", range(6))
def test_stairways_never_overlap_and_the_causes_add_up(seed, log, tmp_path):
    analysis = analysed(timed_network(seed), tmp_path, Watching, seed + 1, LOGS[log])
    by_section = defaultdict(list)
    for row in analysis.rows("blocking_times"):
        assert row["start"] <= row["end"]
        by_section[row["section"]].append(row)
    assert by_section
    for rows in by_section.values():
        for one, other in combinations(rows, 2):
            overlap_s = min(one["end"], other["end"]) - max(one["start"], other["start"])
            assert one["train"] == other["train"] or overlap_s <= 0, (one, other)
    trains = analysis.as_json()["trains"]
    for train in trains:
        assert sum(loss["seconds"] for loss in train["losses"]) == pytest.approx(train["exit_delay_s"], abs=0.05)
    lost_s = sum(max(loss["seconds"], 0) for train in trains for loss in train["losses"])
    traced_s = sum(cause["own_s"] + cause["knock_on_s"] for cause in analysis.rows("first_causes"))
    assert traced_s == pytest.approx(lost_s, abs=0.5)


def single_track(rng):
    places = np.cumsum([rng.uniform(3, 8) for _ in range(5)])
    stations = dict(zip("ABCDE", places.tolist(), strict=True))
    courses = [
        course(f"T{n}", rng.choice(["slow", "fast"]), 3600 + rng.randrange(2400), " ".join("ABCDE"[:: (-1) ** n]), 30)
        for n in range(8)
    ]
    return network(*courses, lines=[(" ".join(f"{name} {km}" for name, km in stations.items()), 1)])


@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize("seed", range(3))
def test_no_two_drawn_lines_cross_on_single_track(seed, log, tmp_path):
    model = single_track(random.Random(seed))
    figure = analysed(model, tmp_path, Watching, without=LOGS[log]).plot_train_graph()
    lines = [path.vertices for path in figure.axes[0].collections[-1].get_paths()]
    stations_km = np.array([row.place for row in axis_for(model, None).rows])
    meetings = 0
    for one, other in combinations(lines, 2):
        times = np.arange(max(one[0, 0], other[0, 0]), min(one[-1, 0], other[-1, 0]))
        places = np.array([np.interp(times, *one.T), np.interp(times, *other.T)])
        for second in np.flatnonzero(np.diff(np.sign(places[0] - places[1]))):
            meetings += 1
            assert abs(stations_km - places[:, [second]]).min() <= 0.301  # half a station track
    assert len(lines) == 8
    assert meetings >= 3


@pytest.mark.parametrize("log", LOGS)
def test_a_wait_at_a_signal_shows_and_is_put_down_to_the_train_ahead(log, tmp_path):
    halt = {"train": "1", "km": 6, "duration_s": 600}
    model = line(course("1"), course("2", start="1:04"), course("3", start="1:08"), halts=[halt])
    analysis = analysed(model, tmp_path, Watching, without=LOGS[log])
    second = analysis.plot_train_graph().axes[0].collections[-1].get_paths()[1].vertices
    standing_s = sum(b[0] - a[0] for a, b in pairwise(second) if a[1] == b[1] and 1 < a[1] < 9)
    assert standing_s > 300
    waits = {(row["train"], row["to"]) for row in analysis.rows("losses") if row["seconds"] > 60}
    assert waits == {("1", None), ("2", "1"), ("3", "2")}
    first = analysis.rows("first_causes")[0]
    assert (first["train"], first["trains_hit"], first["own_s"]) == ("1", 2, pytest.approx(630, abs=40))


def test_a_hold_is_told_from_a_wait_for_a_train(tmp_path):
    analysis = analysed(line(course("1")), tmp_path, "depart:train=1,station=B,until=1:20")
    assert [(row["kind"], row["end"]) for row in analysis.rows("losses") if row["seconds"] > 5] == [("hold", "B")]


def test_a_late_vehicle_is_the_first_cause_of_its_next_course(tmp_path):
    out, back = course("1", via="A B", entry_delay_s=900), course("2", via="B A", start="1:15", stops="A")
    model = network(out, back, lines=[("A 0 B 8", 1)], rotations=[{"courses": ["1", "2"], "turnround_s": 300}])
    analysis = analysed(model, tmp_path)
    assert [(row["kind"], row["to"]) for row in analysis.rows("losses") if row["seconds"] > 60] == [
        ("entry", None),
        ("vehicle", "1"),
    ]
    assert [(row["train"], row["trains_hit"]) for row in analysis.rows("first_causes")][:1] == [("1", 1)]


def test_track_occupation_shows_the_overtaking(tmp_path):
    slow, fast = analysed(catching_up(), tmp_path, "overtake").rows("occupation")
    assert (slow["train"], fast["train"], fast["arrival"]) == ("Os 1", "Ex 2", None)
    assert slow["track"] != fast["track"]
    assert slow["blocked_from"] < slow["arrival"] < fast["blocked_until"] < slow["blocked_until"]


def test_the_speed_stays_under_the_drawn_limit_above_the_gradient(tmp_path):
    along = {"speeds": [[4, 40], [6, 160]], "gradients": [[2, 10], [7, 0]]}
    speed, gradient = analysed(line(course("1"), along=along), tmp_path, Watching).plot_speeds("1").axes
    run = speed.lines[-1].get_xydata()
    assert run[(run[:, 0] > 4) & (run[:, 0] < 6), 1].max() == pytest.approx(40, abs=0.5)
    assert set(speed.lines[0].get_ydata()) == {40, 160}
    assert gradient.dataLim.y1 == 10


def test_a_ring_has_its_first_station_at_both_ends_and_a_line_for_each_lap(tmp_path):
    model = network(course("1", via=TWO_LAPS, stops="A C"), lines=RING)
    axes = analysed(model, tmp_path, Watching).plot_train_graph().axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()].count("A") == 2
    assert np.isnan(axes.collections[-1].get_paths()[0].vertices[:, 1]).sum() == 1


def test_the_user_picks_the_line(tmp_path):
    courses = course("1", via="A B C"), course("2", via="A B D", start="1:10")
    analysis = analysed(network(*courses, lines=[("A 0 B 5 C 12", 2), ("B 5 D 9", 1)]), tmp_path)

    def stations(line):
        axes = analysis.plot_train_graph(line).axes[0]
        return "".join(
            label.get_text() for label in sorted(axes.get_yticklabels(), key=lambda at: at.get_position()[1])
        )

    assert [stations(each) for each in (None, "L1", "2", "d,a")] == ["ABCBD", "BD", "ABD", "DBA"]
    with pytest.raises(InputError, match="no station, line or course 'X'"):
        stations("A,X")


@pytest.mark.parametrize(
    ("without", "lack"),
    [
        (["trainPositionReport"], "no position reports"),
        (["routeReserved"], "no routeReserved"),
        (["<route", ":route"], "no route events"),
        (["trainArrival", "trainDeparture", "trainPass"], "no times at stations"),
    ],
)
def test_the_page_says_what_the_log_lacks(without, lack, tmp_path):
    analysis = analysed(catching_up(), tmp_path, Watching, without=without)
    assert lack in analysis.write_report(tmp_path / "page.html").read_text("utf-8")


def test_without_a_model_the_railway_is_learned_from_the_log(tmp_path):
    assert analysed(catching_up(), tmp_path, Watching).lacks == []
    analysis = otbridge.analyse(tmp_path / "run.jsonl")
    assert ("Ex 2", "Os 1") in {(row["train"], row["to"]) for row in analysis.rows("losses")}
    assert "Delays are those that were reported" in " ".join(analysis.lacks)


def test_a_released_part_is_a_number_and_older_recordings_with_names_read_the_same(tmp_path):
    model = otbridge.load_model("junction")
    numbered = analysed(model, tmp_path).rows("blocking_times")
    without_parts = analysed(model, tmp_path, without=["routePartReleased"]).rows("blocking_times")

    def with_name(found):
        return f"{found[1]}{model.sections_by_route[found[2]][int(found[3]) - 1]}"

    otbridge.simulate(model, record=tmp_path / "old.jsonl")
    pattern = r'(routePartReleased[^>]*routeID=\\"([^\\]+)\\"[^>]*partID=\\")(\d+)'
    text, count = re.subn(pattern, with_name, (tmp_path / "old.jsonl").read_text("utf-8"))
    (tmp_path / "old.jsonl").write_text(text, "utf-8")
    assert count > 0
    assert otbridge.analyse(tmp_path / "old.jsonl", model).rows("blocking_times") == numbered != without_parts


def test_a_train_that_follows_too_closely_waits_for_the_train_ahead_under_each_signalling(tmp_path):
    losses = analysed("signalling", tmp_path).rows("losses")
    to_others = {(loss["train"], loss["to"]) for loss in losses if loss["kind"] == "train" and loss["seconds"] > 60}
    assert to_others >= {("C 2", "C 1"), ("L 2", "L 1"), ("M 2", "M 1")}
    assert {loss["train"] for loss in losses if loss["kind"] == "running" and loss["seconds"] > 5} == {
        "C 1",
        "L 1",
        "M 1",
    }
