"""Runs that pass midnight, and sizes that are absurd."""

import pytest
from railways import course, line

import otbridge
from otbridge import InputError, parse_time
from otbridge.simulator.studies.conflicts import simulated_conflicts

LATE = {"start": "23:30"}


def starts(model, *policies):
    stops = otbridge.simulate(model, policies).runs[0].stops
    return {stop.train: otbridge.format_time(stop.departure) for stop in stops if stop.station == "A"}


def test_repeats_and_courses_after_midnight_are_on_the_next_day():
    model = line(
        course("1", start="23:50", repeats={"3": "00:20", "5": "01:20"}), course("7", start="0:40"), simulation=LATE
    )
    assert starts(model) == {"1": "23:50:00", "3": "24:20:00", "7": "24:40:00", "5": "25:20:00"}


def test_a_course_before_the_start_does_not_run_and_check_says_so():
    model = line(course("early", start="23:00"), course("1", start="23:50"), simulation=LATE)
    assert list(starts(model)) == ["1"]
    assert [(each.train, "does not run" in each.cause) for each in simulated_conflicts(model)] == [("early", True)]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (("23:40", "00:30"), ("23:40", "24:30")),
        (("00:10", "00:30"), ("24:10", "24:30")),
        (("05:00", "23:45"), ("05:00", "23:45")),
    ],
)
def test_an_incident_after_midnight_is_on_the_next_day(given, meant):
    order = {"speed_kmh": 40, "km": [1, 2], "start": given[0], "end": given[1]}
    (placed,) = line(course("1", start="23:50"), simulation=LATE, slow_orders=[order]).slow_orders
    assert (placed.start, placed.end) == tuple(map(parse_time, meant))


def test_a_time_after_midnight_in_a_policys_parameters_is_on_the_next_day():
    model = line(course("1", start="23:50"), simulation=LATE | {"end": "01:00"})
    for policy in ("depart:station=B,until=00:15", 'depart:rules=[{station="B",until="00:15"}]'):
        assert otbridge.simulate(model, policy).runs[0].stop("1", "B").departure == parse_time("24:15")
    limited = otbridge.simulate(model, "speed-limit:from_km=11,to_km=19,speed_kmh=40,start=23:00,end=00:30")
    assert limited.runs[0].trains[0].exit_delay_s > 300


@pytest.mark.parametrize(
    ("more", "settings", "cause"),
    [
        ({}, {"end": 1e12}, r"simulation.end: 1e\+12 s is past the limit of 28 days"),
        ({}, {"run_out_s": 1e12}, "past the limit of 28 days"),
        ({"entry_delay_s": 1e12}, {}, "past the limit of 28 days"),
        ({"repeats": dict.fromkeys(map(str, range(200_000)), "2:00")}, {}, "200,001 courses; the limit is 50,000"),
    ],
)
def test_absurd_sizes_are_refused_with_the_limit(more, settings, cause):
    with pytest.raises(InputError, match=cause):
        line(course("x", **more), simulation=settings)
