import zipfile
from datetime import date

import pytest
from feeds import SMALL, write_feed
from railways import times_of

from otbridge import InputError

WEEKDAY = {"101": "A - 23:40, Bn 23:45 23:46, C 23:51 -", "102": "C - 24:00, Bn 24:05 24:06, A 24:11 -"}


def test_a_feed_gives_the_trains_of_its_busiest_day_with_platforms_merged(read, tmp_path):
    model = read(write_feed(tmp_path / "feed.zip", SMALL))
    assert times_of(model) == WEEKDAY
    assert [station.name for station in model.stations.values()] == ["Alder", "Bříza", "Cedar"]
    assert [(entry.km, entry.tracks) for entry in model.courses[0].timetable] == [(0, ("1",)), (6, ()), (12.1, ())]
    assert [each.courses for each in model.rotations] == [("101", "102")]
    assert read.left_out == {"trips of buses, ferries and the like": 1, "trips that do not run on 2026-01-05": 1}
    assert [path.name for path in tmp_path.iterdir()] == ["feed.zip"]


@pytest.mark.parametrize("day", [date(2026, 3, 7), date(2026, 5, 1)], ids=["saturday", "holiday"])
def test_a_date_picks_the_services(read, tmp_path, day):
    assert list(read(write_feed(tmp_path / "feed", SMALL), date=day).course_by_id) == ["901"]


def _quoted(text):
    return "".join(",".join(f'"{cell}"' for cell in line.split(",")) + "\r\n" for line in text.splitlines())


@pytest.mark.parametrize(
    ("name", "change", "options"),
    [
        ("feed", str, {"encoding": "utf-8-sig"}),
        ("feed", str, {"encoding": "cp1250"}),
        ("feed.zip", str, {"encoding": "utf-16"}),
        ("feed.zip", _quoted, {"within": "export/"}),
        ("feed", lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ",") + ";;\n\n", {}),
        ("feed", lambda text: text.replace(",", " , ").replace("_id", "_ID"), {}),
    ],
    ids=["mark", "code page", "utf-16", "quoted in a folder", "excel", "spaces"],
)
def test_a_feed_reads_alike_however_it_was_saved(read, tmp_path, name, change, options):
    model = read(write_feed(tmp_path / name, {key: change(text) for key, text in SMALL.items()}, **options))
    assert (times_of(model), model.stations["Bn"].name, model.courses[0].timetable[1].km) == (WEEKDAY, "Bříza", 6)


def test_frequencies_are_runs(read, tmp_path):
    frequencies = "trip_id,start_time,end_time,headway_secs\nt3,6:00:00,7:00:00,1200\n"
    model = read(write_feed(tmp_path / "feed", SMALL | {"frequencies": frequencies}), date=date(2026, 3, 7))
    assert list(times_of(model).values()) == [f"A - 6:{n}0, C 6:{n}9 -" for n in (0, 2, 4)]


def test_a_tram_does_not_share_a_trains_station(read, tmp_path):
    model = read(write_feed(tmp_path / "feed", SMALL | {"routes": SMALL["routes"].replace("Bus,3", "Tram,900")}))
    assert times_of(model)["t4"] == "X - 9:00, C (tram) 9:10 -"


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"date": date(2030, 1, 1)}, "no train runs on 2030-01-01. The feed covers 2026-01-05 to 2026-12-20"),
        ({"routes": "route_id,route_type\nr,3\nb,700"}, {}, "none of its 2 routes is rail, metro or tram"),
        ({"stops": "stop_id\nA1"}, {}, "stop_times.txt, line 3: there is no stop 'Bn'"),
        ({"stop_times": SMALL["stop_times"].replace("23:45:00", "soon")}, {}, "line 3: 'soon' is not a time"),
        ({"trips": "route_id,trip_id\nr,t1"}, {}, "trips.txt: has no column service_id"),
        ({"stop_times": "x" * 200_000}, {}, "limit of 100,000 characters"),
        ({"stop_times": "\n" * 20 * 2**20}, {}, "limit of 200 times its size"),
        ({"frequencies": "trip_id,start_time,end_time,headway_secs\nt1,0:00,99:00,1"}, {}, "limit of 50,000 trains"),
    ],
    ids=range(8),
)
def test_a_bad_feed_is_refused_with_its_place_and_cause(read, tmp_path, changes, options, message):
    with pytest.raises(InputError, match=message):
        read(write_feed(tmp_path / "feed.zip", SMALL | changes), **options)


def test_another_zip_is_named_as_no_feed(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "exports.zip", "w") as archive:
        archive.writestr("../timetable.xml", "<timetable/>")
    with pytest.raises(InputError, match=r"is no GTFS feed.* give those one by one"):
        read(tmp_path / "exports.zip")
