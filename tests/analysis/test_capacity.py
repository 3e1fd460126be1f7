"""The simulator is the referee: the figures must predict what it does."""

import random

import pytest
from railways import STOCK, course, line, named, network

import otbridge
from otbridge import InputError
from otbridge.analysis.compression import HeadwayRule, compress
from otbridge.otd.commands import SetSendPositionReports
from otbridge.simulator.simulation import Simulation


def random_line(rng):
    """Makes models of given courses on one line from A to E, which are the model's edges."""
    places, km = {}, 0.0
    for name in ("A", "b", "C", "d", "E"):
        places[name], km = km, km + rng.uniform(2, 6)
    along = {
        "block_m": rng.choice([700, 1500, 4000]),
        "speeds": [[1.5, rng.choice([60, 100])], [rng.uniform(3, 7), 160]],
        "gradients": [[1, rng.uniform(-8, 8)]],
    }
    return lambda *courses: line(*courses, places=places, tracks=[{"id": "1"}, {"id": "2"}], along=along)


def positions_of_second(model):
    simulation = Simulation(model)
    simulation.run(model.course_by_id["second"].start + 2)
    simulation.apply(SetSendPositionReports(train_id="second", flag=True, time=1))
    return [(each.time, each.route_offset) for each in named(simulation.run(), "trainPositionReport")]


@pytest.mark.parametrize("seed", range(10))
def test_a_train_at_the_headway_is_not_hindered_and_one_a_little_closer_is(seed):
    rng = random.Random(seed)
    build = random_line(rng)
    kinds = {
        name: {
            "stock": rng.choice(list(STOCK)),
            "via": "A b C d E",
            "stops": " ".join(station for station in "bCd" if rng.random() < 0.5),
            "dwell_s": 30 + 15 * number,
            "entry_speed_kmh": rng.choice([0, 60]),
        }
        for number, name in enumerate("XY")
    }
    found = otbridge.capacity(build(course("X", **kinds["X"]), course("Y", start="2:00", **kinds["Y"])), "A", "E")
    assert found.rows("headways")
    for row in found.rows("headways"):
        leader = course("first", **kinds[row["first"]])
        for closer_s, is_hindered in ((0, False), (2, True)):
            follower = course("second", start=3600 + row["headway_s"] - closer_s, **kinds[row["second"]])
            alone, behind = (positions_of_second(build(*courses)) for courses in ([follower], [leader, follower]))
            assert (behind != alone) == is_hindered, (row, closer_s)


def test_opposing_trains_wait_for_the_whole_single_track():
    up = course("up", via="A B", stops="B")
    down = course("down", via="B A", start="1:30", stops="A", at={name: {"tracks": ["2"]} for name in "AB"})
    model = network(up, down, lines=[("A 0 B 8", 1)])
    headways = {(row["first"], row["second"]): row for row in otbridge.capacity(model, "A", "B").rows()}
    running_s = model.course_by_id["up"].timetable[-1].arrival - 3600
    assert headways["up", "down"]["opposing"]
    assert headways["up", "down"]["headway_s"] == pytest.approx(2 * running_s, abs=45)  # both times are at A
    assert -60 < headways["down", "up"]["headway_s"] < 0  # the throat is free before the train has stopped
    assert "throat" in headways["up", "down"]["critical"]


def every(minutes, count):
    courses = [course(f"T{n}", start=3600 + 60 * minutes * n) for n in range(count)]
    return line(*courses, tracks=[{"id": "1"}, {"id": "2"}])


def test_like_trains_compress_to_their_headway_and_the_rest_is_buffer():
    found = otbridge.capacity(every(10, 6), "A", "C")
    (headway,) = found.rows("headways")
    assert found.occupancy_percent == pytest.approx(100 * headway["headway_s"] / 600, abs=0.2)
    assert [row["buffer_s"] for row in found.rows("buffers")] == [pytest.approx(600 - headway["headway_s"], abs=1)] * 5
    assert found.as_json()["courses_alike"] == {"T0": [f"T{n}" for n in range(6)]}


def test_a_timetable_that_is_too_dense_has_conflicts():
    found = otbridge.capacity(every(1, 4), "A", "C")
    assert found.occupancy_percent > 100
    assert "3 pairs of trains conflict" in " ".join(found.findings())


def test_mixed_speeds_take_more_of_the_line_than_the_same_trains_in_groups():
    def occupancy(order):
        stocks = {"s": "slow", "f": "fast"}
        courses = [course(f"T{n}", stocks[kind], 3600 + 900 * n, stops="") for n, kind in enumerate(order)]
        return otbridge.capacity(line(*courses), "A", "C", start="1:00", end="2:00").occupancy_percent

    assert occupancy("sfsf") > occupancy("ssff") + 8


def test_compression_keeps_every_rule():
    assert compress(
        [0, 500, 900], [0, 0, 0], [HeadwayRule(0, 1, 100), HeadwayRule(1, 2, 50), HeadwayRule(0, 2, 200)]
    ) == (
        [0, 100, 200],
        False,
    )
    assert compress([0, 50], [0, 0], [HeadwayRule(0, 1, 100), HeadwayRule(1, 0, -60)]) == ([0, 50], True)


@pytest.mark.parametrize(
    ("ends", "message"), [(("A", "X"), "no station, line or course 'X'"), (("C", "A"), "No course runs from C")]
)
def test_a_stretch_without_trains_is_refused(ends, message):
    with pytest.raises(InputError, match=message):
        otbridge.capacity(every(10, 2), *ends)
