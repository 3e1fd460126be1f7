import random
import tomllib

import pytest
from feeds import SMALL, city, feed_of, write_feed
from railways import times_of
from wire import cli_json

import otbridge
from otbridge.importers.pipeline import import_files
from otbridge.simulator.studies.timetabling import delays_of

HEADER = "train,station,arrival,departure,km\n"


def sketched(path, **options):
    return import_files([path], "sketch", as_sketch=True, try_out=delays_of, **options)


def from_rows(tmp_path, *rows):
    (tmp_path / "times.csv").write_text(HEADER + "\n".join(rows))
    return sketched(tmp_path / "times.csv")


def assert_it_runs(model, count):
    metrics = otbridge.simulate(model).runs[0].metrics
    assert (metrics["finished_trains"], len(model.courses)) == (count, count)
    assert metrics["punctuality_percent"] >= 90


def shape(short_form):
    return [(line["tracks"], " ".join(place["id"] for place in line["stations"])) for line in short_form["lines"]]


def test_the_command_writes_a_short_form_that_runs_and_lists_its_guesses(tmp_path):
    write_feed(tmp_path / "feed.zip", SMALL)
    result = cli_json("import", "feed.zip", "--sketch", "--date", "2026-03-03", "-o", "m.toml", cwd=tmp_path)
    tables = tomllib.loads((tmp_path / "m.toml").read_text("utf-8"))
    assert "routes" not in tables and tables["assumed"] == result["assumed"]
    assert [place["km"] for place in tables["lines"][0]["stations"]] == [0, 6, 12.1]
    assert all(
        any(word in text for text in tables["assumed"]) for word in ("Rolling stock", "single", "speeds", "level")
    )
    model = otbridge.load_model(tmp_path / "m.toml")
    assert times_of(model)["102"] == "C - 24:00, Bn 24:05 24:06, A 24:11 -"
    assert model.next_course(model.courses[0]).id == "102"
    assert_it_runs(model, 2)


UP = ["1,A,,6:00,0", "1,B,6:08,6:10,10", "1,C,6:18,,20"]


def test_trains_that_cross_at_a_station_need_a_loop_and_others_a_second_track(tmp_path):
    crossing = from_rows(tmp_path, *UP, "2,C,,6:00,20", "2,B,6:08,6:10,10", "2,A,6:18,,0").short_form
    assert (shape(crossing), len(crossing["stations"]["B"]["tracks"])) == ([(1, "A B C")], 2)
    meeting = from_rows(tmp_path, *UP, "2,C,,6:08,20", "2,B,6:16,6:18,10", "2,A,6:26,,0").short_form
    assert (shape(meeting), "tracks" in meeting["stations"]["B"]) == ([(2, "A B C")], False)


def test_an_express_runs_through_the_stations_that_it_skips_and_overtakes_in_a_loop(tmp_path):
    sketch = from_rows(tmp_path, "1,A,,6:00,0", "1,B,6:08,6:16,10", "1,C,6:24,,20", "2,A,,6:06,0", "2,C,6:19,,20")
    assert shape(sketch.short_form) == [(1, "A B C")]
    assert [each.overtaker for each in otbridge.simulate(sketch.model).runs[0].overtakings] == ["2"]


def test_a_branch_makes_a_junction_and_a_longer_way_round_stays_a_line_of_its_own(tmp_path):
    sketch = from_rows(tmp_path, *UP, "2,A,,7:00,0", "2,B,7:08,7:09,10", "2,D,7:15,,16", "3,A,,8:00,0", "3,C,8:10,,12")
    assert {frozenset(stations.split()) for _, stations in shape(sketch.short_form)} >= {frozenset("BD")}
    assert sum(len(stations.split()) - 1 for _, stations in shape(sketch.short_form)) == 4
    assert_it_runs(sketch.model, 3)


def test_without_distances_the_running_times_give_them(tmp_path):
    (line,) = from_rows(tmp_path, "1,A,,6:00,", "1,B,6:05,6:06,", "1,C,6:21,,").short_form["lines"]
    assert [place["km"] for place in line["stations"]] == pytest.approx([0, 5.4, 23], rel=0.1)


def test_expresses_that_pass_stopping_trains_under_way_get_a_fast_line(tmp_path):
    places = {f"s{n}": (1.5 * n, 0) for n in range(16)}
    services = [
        ("local", 2, list(places), 50, range(21600, 27000, 600)),
        ("express", 2, ["s0", "s15"], 120, range(21900, 27000, 600)),
    ]
    sketch = sketched(write_feed(tmp_path / "feed", feed_of(places, services)))
    assert sorted(len(stations.split()) for _, stations in shape(sketch.short_form)) == [2, 16]
    assert_it_runs(sketch.model, 18)


@pytest.mark.parametrize(
    ("route_type", "spacing_km", "speed_kmh", "headway_s"), [(0, 0.4, 35, 600), (1, 1.0, 70, 600), (2, 6, 110, 1800)]
)
def test_a_city_with_crossings_rings_and_expresses_runs(tmp_path, route_type, spacing_km, speed_kmh, headway_s):
    feed = city(
        random.Random(route_type), route_type, spacing_km=spacing_km, speed_kmh=speed_kmh, headway_s=headway_s, lines=4
    )
    assert_it_runs(sketched(write_feed(tmp_path / "feed", feed)).model, feed["trips"].count("\n") - 1)


@pytest.mark.parametrize("name", ["branch", "terminus"])
def test_a_scenarios_timetable_alone_gives_a_railway_that_carries_it(tmp_path, name):
    model = otbridge.load_model(name)
    otbridge.save_model(model.changed(routes={}), tmp_path / "timetable.toml")
    sketch = sketched(tmp_path / "timetable.toml")
    assert times_of(sketch.model) == times_of(model)
    assert_it_runs(sketch.model, len(model.courses))


@pytest.mark.parametrize(("name", "count"), [("opentrack-zurich.railml", 50), ("caltrain-2024-gtfs.zip", 112)])
def test_real_timetables_run_with_no_editing(shared_file, name, count):
    assert_it_runs(sketched(shared_file(f"real/{name}")).model, count)
