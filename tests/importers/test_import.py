from itertools import combinations
from pathlib import Path

import pytest
from exports import STEM_M, railml, timetable_xml, write_exports
from railways import catching_up, course, line
from wire import cli, cli_json

import otbridge
from otbridge import InputError, parse_time
from otbridge.importers.draft import Draft
from otbridge.importers.logs.learning import Learner
from otbridge.importers.logs.reader import Log
from otbridge.importers.pipeline import import_files


@pytest.fixture(scope="module")
def exports(pardubice, tmp_path_factory):
    return write_exports(pardubice, tmp_path_factory.mktemp("exports"))


def imported(*paths, **options):
    return import_files(paths, "imported", **options)[0]


def from_bytes(tmp_path, data, name="file"):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return imported(tmp_path / name)


def plan(model):
    return [
        (each.id, [(e.station, e.arrival, e.departure, e.stops, e.dwell_s or 0) for e in each.timetable])
        for each in model.courses
    ]


def holds(run):
    return [(d.time, d.action, d.train, d.station, d.reason) for d in run.decisions]


def test_the_real_timetable_export_imports_with_its_planned_times(shared_file, tmp_path):
    cli("import", shared_file("opentrack-timetable.xml"), "-o", tmp_path / "model.toml")
    checked = cli_json("check", tmp_path / "model.toml")
    assert [checked[key] for key in ("stations", "routes", "courses", "problems")] == [4, 0, 1, []]
    assert checked["policies_need"]["overtake"] and not checked["policies_need"]["connections"]
    times = [("8:01:48", "8:02:18", 30), ("8:04:39", "8:05:04", 25), ("8:06:49", "8:07:29", 40)]
    later = [
        (f"STA_{n}", parse_time(arrival), parse_time(departure), True, dwell)
        for n, (arrival, departure, dwell) in enumerate(times, 2)
    ]
    assert plan(otbridge.load_model(tmp_path / "model.toml")) == [("1-27", [("STA_1", None, 28800, False, 0), *later])]


def test_routes_tracks_and_passing_places_are_worked_out(pardubice, exports):
    model = imported(*exports)
    assert {key: route.length for key, route in model.routes.items()} == pytest.approx(
        {key: route.length for key, route in pardubice.routes.items()}, abs=0.3
    )
    assert all(set(model.routes[key].next) == set(route.next) for key, route in pardubice.routes.items())
    assert {
        (p.track, p.track_length_m) for route in model.routes.values() for p in route.stations if p.station == "PCE"
    } >= {("1", 750 - STEM_M), ("3", 700 - STEM_M)}  # from the last points to the signal
    assert model.passing_places == {"PCE"}
    assert plan(model) == plan(pardubice)
    assert [(model.top_speed_kmh(each), model.length_m(each), each.category) for each in model.courses] == [
        (pardubice.top_speed_kmh(each), pardubice.length_m(each), each.category) for each in pardubice.courses
    ]


@pytest.mark.parametrize("rule", ["overtake", "overtake:rule=eta"])
def test_the_imported_model_gives_the_same_overtaking_decisions(pardubice, exports, tmp_path, rule):
    original = otbridge.simulate(pardubice, rule, seed=3, record=tmp_path / "log.jsonl").runs[0]
    assert holds(otbridge.replay(tmp_path / "log.jsonl", imported(*exports), rule).runs[0]) == holds(original) != []


def test_a_full_set_runs_on_the_mock_and_lists_what_was_assumed(exports, run_policy):
    model = imported(*exports, line_speed_kmh=160)
    assert {"53 routes are limited to 160 km/h.", "53 routes are level."} < set(model.assumed)
    assert run_policy(model).metrics["finished_trains"] == 46


def test_every_subset_of_the_files_gives_a_sound_model(exports, tmp_path):
    for subset in (each for size in (1, 2, 3) for each in combinations(exports, size)):
        otbridge.save_model(model := imported(*subset), tmp_path / "model.toml")
        assert otbridge.load_model(tmp_path / "model.toml") == model


@pytest.mark.parametrize(
    "write", [timetable_xml, lambda model: railml(model, with_timetable=True)], ids=["opentrack", "railml"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
def test_timetables_read_alike_in_any_encoding_and_past_midnight(tmp_path, write, encoding):
    model = line(course("Os Přelouč", start="23:55"))
    assert plan(from_bytes(tmp_path, write(model).replace("\n", "\r\n").encode(encoding))) == plan(model)


TIMETABLE = "train,station,arrival,departure,dwell_s\nOs 1,Přelouč,,23:58,\nOs 1,B,0:03:30,0:04,22.5\n"


@pytest.mark.parametrize(
    "data",
    [
        TIMETABLE,
        ("Jízdní řád;;\n\n" + TIMETABLE.replace(",", ";").replace("22.5", "22,5") + ";;;;\n")
        .replace("\n", "\r\n")
        .encode("cp1250"),
        TIMETABLE.replace(",", "\t").replace("train", "Train ID").replace("dwell_s", "Dwell (s)").encode("utf-16"),
        "sep=,\n" + TIMETABLE.replace("0:04", "24:04:00").replace("23:58", "11:58 PM").replace("\nOs 1,B", "\n,B"),
        TIMETABLE.replace("0:04", "1.1.1900 0:04:00"),
    ],
    ids=["plain", "czech excel", "unicode text", "merged cells", "excel date"],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, data):
    assert plan(from_bytes(tmp_path, data)) == [
        ("Os 1", [("Přelouč", None, 86280, False, 0), ("B", 86610, 86640, True, 22.5)])
    ]


def test_three_tables_make_a_model_that_runs(tmp_path, run_policy):
    tables = {
        "routes.csv": "Route;Length (km);Next;Station;Track;From station\nin;6,5;t1|t2;;;A\nt1;0,8;out;B;1\n"
        "t2;0,8;out;B;2\nout;9;;C\n",
        "trains.csv": "train,category,max speed\nOs 1,Os,80\nEx 2,Ex,160\n",
        "times.csv": "train,station,arrival,departure\nOs 1,A,,6:00\nOs 1,B,6:06,6:07\nOs 1,C,,6:15\n"
        "Ex 2,A,,6:07\nEx 2,B,,6:11\nEx 2,C,,6:15\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    model = imported(*(tmp_path / name for name in tables))
    assert (model.routes["in"].length, model.passing_places) == (6500, {"B"})
    assert any(text.startswith("Os 1: length_m") for text in model.assumed)
    assert run_policy(model).metrics["finished_trains"] == 2


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        (
            "a.csv",
            TIMETABLE.replace("0:04", "1204"),
            r"a\.csv, line 3 \(Os 1\): departure: '1204' could be hours and minutes",
        ),
        ("a.csv", TIMETABLE.replace("22.5", "22,5"), "line 3: has more cells than the header"),
        ("a.csv", "route;length_m\nr1;1.250\n", "line 2 .*thousands or for decimals"),
        ("a.csv", "colour,size\nred,1\n", "no export or table"),
        ("a.xml", "<timetable><course>\n<timetableEntry/></course></timetable>", "line 1: this course has no courseid"),
        ("a.xml", "<timetable><course>", "not well-formed"),
        ("a.xml", '<!DOCTYPE t [<!ENTITY a "b">]><timetable/>', "declares entities"),
        ("a.xml", "<trafIT>" + "<a>" * 300 + "</a>" * 300 + "</trafIT>", "depth"),
        ("a.depot", b"\x04\x0bstreamtyped", "Exchange Rolling Stock Data"),
        ("a.xlsx", b"PK\x03\x04", "is a damaged zip file"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_named_with_its_place_and_cause(tmp_path, name, data, message):
    with pytest.raises(InputError, match=message):
        from_bytes(tmp_path, data, name)


def test_nothing_is_written_on_failure_and_a_huge_file_is_refused(exports, tmp_path):
    with (tmp_path / "huge.xml").open("wb") as file:
        file.truncate(300 * 2**20)
    assert (
        "limit of 256 MiB"
        in cli("import", exports[2], tmp_path / "huge.xml", "-o", tmp_path / "model.toml", code=2).stderr
    )
    assert [path.name for path in tmp_path.iterdir()] == ["huge.xml"]


def learned(log, base=None):
    draft, learner = Draft(), Learner()
    if base:
        draft.add_model(base)
    learner.watch(Log(log).events())
    learner.add_to(draft)
    return draft.model("learned", "test")


def test_a_model_learned_from_one_recording_is_enough_to_overtake(pardubice, tmp_path):
    from otbridge.api import make_engine
    from otbridge.simulator.in_process import run_in_process

    otbridge.simulate(pardubice, seed=1, record=tmp_path / "log.jsonl")
    model = learned(tmp_path / "log.jsonl")
    for key, route in model.routes.items():
        assert route.length == pytest.approx(pardubice.routes[key].length, abs=50 if not route.next else 5)
    assert {name: [row[:4] for row in rows] for name, rows in plan(model)} == {
        name: [row[:4] for row in rows] for name, rows in plan(pardubice)
    }
    for seed in (2, 3):
        run = run_in_process(make_engine(model, "overtake"), seed, railway=pardubice).runs[0]
        assert (run.metrics["finished_trains"], run.overtakings) == (
            46,
            otbridge.simulate(pardubice, "overtake", seed=seed).runs[0].overtakings,
        )


def test_learning_fills_the_gaps_of_an_imported_model(tmp_path):
    otbridge.simulate(catching_up(), record=tmp_path / "log.jsonl")
    base = from_bytes(tmp_path, "train,station,departure\nOs 1,A,0:59\nOs 1,B,\nOs 1,C,\n")
    (first, _) = learned(tmp_path / "log.jsonl", base).courses
    assert (first.start, first.max_speed_kmh, first.timetable[2].departure) == (
        3540,
        80,
        catching_up().courses[0].timetable[2].departure,
    )


def test_without_position_reports_running_times_place_the_stations(read, tmp_path):
    cases = Path(__file__).parent / "cases"
    model = learned(cases / "no-positions.log", read("no-positions-routes.csv"))
    assert [(p.station, p.offset_m) for route in model.routes.values() for p in route.stations] == [
        ("BIR", 2000),
        ("CED", 2000),
    ]
    assert any("BIR at 2000 m in r1" in text for text in model.assumed)
    early_halt = (
        (cases / "no-positions.log").read_text().replace('r2" trainID="K9" time="36160', 'r2" trainID="K9" time="36290')
    )
    (tmp_path / "log").write_text(early_halt)
    assert learned(tmp_path / "log", read("no-positions-routes.csv")).routes["r1"].stations[0].offset_m == 1000


def test_the_capture_teaches_its_routes_and_times(shared_file):
    model = learned(shared_file("opentrack-capture.jsonl"))
    assert (len(model.routes), len(model.stations)) == (3, 3)
    assert plan(model)[0][1][1] == ("STA_2", 28915, 28943, True, 28)
