import datetime
import io
import random
import unicodedata

import openpyxl
import pytest
from railways import times_of
from wire import cli, cli_json

from otbridge import InputError, load_model

HEADER = "train,station,arrival,departure\n"
THREE = {"Os 1": "A - 6:00, B 6:06 6:07, C 6:15 -"}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_times_may_have_a_date_or_a_dot(read):
    assert times_of(read("dotted-times.csv")) == THREE
    assert times_of(read("dated-times.csv")) == {"Os 1": "A - 6:00, B 6:06 -"}


@pytest.mark.parametrize(
    ("evening", "night"),
    [
        ("2026-03-03T23:50:00+01:00", "2026-03-04T00:10:00+01:00"),
        ("3. 3. 2026 23:50", "4. 3. 2026 0:10"),
        ("03/03/2026 23.50", "04/03/2026 00.10"),
        ("3/3/2026 11:50 PM", "3/4/2026 12:10 AM"),
        ("23.50", "0.10"),
    ],
)
def test_midnight_is_passed_in_any_spelling(read, evening, night):
    assert times_of(read(f"{HEADER}N,B,{night},\nN,A,,{evening}\n")) == {"N": "A - 23:50, B 24:10 -"}


def test_one_number_on_two_dates_is_two_runs_and_a_date_picks_one(read):
    rows = [f"2026-03-0{day},7,{call}" for day in (3, 4) for call in (f"A,,{day}:00", f"B,{day}:10,")]
    text = "date," + HEADER + "\n".join(rows)
    assert times_of(read(text)) == {"7": "A - 3:00, B 3:10 -", "7 (2)": "A - 28:00, B 28:10 -"}
    assert times_of(read(text, date=datetime.date(2026, 3, 4))) == {"7": "A - 4:00, B 4:10 -"}


def test_rows_may_come_in_any_order(read):
    assert times_of(read("sorted-by-station.csv")) == {"Os 1": "Praha - 6:00, Kolin 6:06 6:07, Brno 6:15 -"}
    rows = ["1,A,,23:50", "1,B,23:56,23:57", "1,C,,0:02", "1,B,0:08,0:09", "1,D,0:15,", "2,D,,6:00", "2,A,6:00,"]
    right = times_of(read(HEADER + "\n".join(rows)))
    for seed in range(60):
        assert times_of(read(HEADER + "\n".join(random.Random(seed).sample(rows, len(rows))))) == right


def test_a_mistyped_time_does_not_turn_the_train_round(read):
    assert times_of(read(HEADER + "1,A,,6:00\n1,B,5:06,6:07\n1,C,6:15,")) == {"1": "A - 6:00, B - 6:07, C 6:15 -"}
    assert read.left_out == {"times that lie before the one in front of them": 1}


def test_rows_without_times_need_their_order(read):
    with pytest.raises(InputError, match=r"line 3 .*not in running order"):
        read(HEADER + "1,C,6:15,\n1,B,,\n1,A,,6:00")
    assert times_of(read("seq," + HEADER + "3,1,C,6:15,\n2,1,B,,\n1,1,A,,6:00")) == {"1": "A - 6:00, B - -, C 6:15 -"}


def test_names_that_differ_in_case_or_unicode_form_are_one(read):
    model = read("letter-case.csv")
    assert list(model.stations) == ["Praha", "Kolin"]
    assert "'PRAHA' is 'Praha'" in model.assumed[0]
    decomposed = unicodedata.normalize("NFD", "Žďár")
    assert list(read(f"{HEADER}1,{decomposed},,6:00\n2,Žďár,,7:00").stations) == ["Žďár"]


def test_a_table_takes_the_spelling_of_an_export_that_comes_after_it(read):
    entry = "<timetableEntry><stationID>ALD</stationID></timetableEntry>"
    export = f"<timetable><course><courseID>Os 1</courseID>{entry}</course></timetable>"
    model = read(HEADER + "OS 1,ald,,6:00", export)
    assert times_of(model) == {"Os 1": "ALD - 6:00"}


def test_a_whole_number_may_be_written_as_a_float(read):
    (course,) = read("train,station,departure,track,stop\n5002.0,A,6:00,1.0,1.0\n5002.0,B,6:05,2a,0.0").courses
    assert (course.id, [(e.tracks, e.stops) for e in course.timetable]) == ("5002", [(("1",), True), (("2a",), False)])


def test_a_workbook_reads_like_csv_sheet_by_sheet(read):
    times = [
        ["My line"],
        ["Train", "Station", "Arrival", "Departure", "Track"],
        ["Os 1", "A", None, datetime.time(6, 0), 1.0],
        [None, "B", datetime.timedelta(hours=6, minutes=6), "6:07"],
        [None, "C", 6.15],
    ]
    model = read(
        workbook(Notes=[["ask the depot"]], Times=times, Trains=[["train", "max speed", "mass_t"], ["Os 1", 80, 1.234]])
    )
    assert times_of(model) == THREE
    assert (model.courses[0].timetable[0].tracks, model.stock_of(model.courses[0]).mass_t) == (("1",), 1.234)
    assert read.left_out == {"sheets that are no table that otbridge knows": 1}


def test_the_closure_command_reads_a_workbook_too(tmp_path):
    rows = [
        ["train", "class", "direction", "entry", "run_min"],
        ["1", "Os", 1, datetime.time(8), 5],
        ["2", "Os", 2, "9.00", 5],
    ]
    (tmp_path / "trains.xlsx").write_bytes(workbook(Trains=rows))
    assert cli_json("closure", "order", tmp_path / "trains.xlsx")["order"] == ["1", "2"]


def test_opentracks_timetable_as_text(read):
    text = (
        "// Produced by OpenTrack\n"
        "// courseID\tstationIndex\tstationSign\ttrackName\t"
        "arrTimeDayOffset\tarrTime\tdepTimeDayOffset\tdepTime\tdwell\tstopAtStation\n"
        "S 1\t0\tA\t2\t0\tHH:MM:SS\t0\t23:55:00\t0\t1\n"
        "S 1\t1\tB\t\t0\tHH:MM:SS\t0\tHH:MM:SS\t0\t0\n"
        "S 1\t2\tC\t\t1\t00:05:00\t0\tHH:MM:SS\t30\t1\n"
        "// Connections:\n// courseID\tstationSign\nS 1\tC\n"
    )
    model = read(text)
    assert times_of(model) == {"S 1": "A - 23:55, B - -, C 24:05 -"}
    assert [entry.stops for entry in model.courses[0].timetable] == [True, False, True]
    assert list(read.left_out.values()) == [1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (HEADER + "1,A,,0.25\n1,B,0.26,", "share of a day"),
        (HEADER + "1,A,,6.5", "decimal hours"),
        (HEADER + "1,A,,31.2.2026 6:00", "is not a date"),
        ("route,length_m,speed_kmh\nr,100,80\nr,100,60", "line 3 .*earlier row with this route ID gives 80"),
        (workbook(S=[HEADER.split(","), ["1", "A", None, "=1/4"]]), "cell D2: its formula has no value"),
        (b"\xd0\xcf\x11\xe0\0\0\0\0", "old .xls workbook.* Save it as .xlsx"),
        ('<railML xmlns="https://www.railml.org/schemas/3.1"/>', "is railML 3.1.* Export railML 2.2"),
        ('<?xml version="1.0"?><osm version="0.6"/>', "OpenStreetMap.* --sketch"),
        (b"\0\0\0\x0d\x0a\x09OSMHeader", "OpenStreetMap"),
        (b"\x04\x0bstreamtyped\x81", "OpenTrack's own binary files.* Functions > Exchange"),
        ("trip_id,stop_id\n1,2", "one file of a GTFS feed"),
        ("<railml/>", "yields no station"),
        ("<trafIT/>", "yields no station"),
    ],
    ids=range(13),
)
def test_what_cannot_be_read_is_named_with_what_to_do(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize("path", [r"C:\Users\me\m.toml", r"C:\temp\new.toml", r"data\run.toml", r"..\a b\m.toml"])
def test_a_windows_path_in_toml_gets_a_hint(tmp_path, path):
    (tmp_path / "e.toml").write_text(f'arms = ["none"]\nmodel = "{path}"\n')
    with pytest.raises(InputError, match=r"line 2.* backslash.* single quotes"):
        load_model(tmp_path / "e.toml")


def test_an_import_ends_with_its_report(tmp_path):
    (tmp_path / "t.csv").write_text("train,station,departure,colour\n1,A,6:00,red\n1,a,6:05,red")
    report = cli_json("import", "t.csv", "-o", "m.toml", cwd=tmp_path)["account"]
    assert report["read"] == [{"file": "t.csv", "kind": "timetable table", "counts": {"courses": 1, "calls": 2}}]
    assert report["left_out"] == [
        {"file": "t.csv", "what": "columns that are not known", "count": 1, "examples": ["'colour'"]}
    ]
    printed = cli("import", "t.csv", "-o", "m.toml", "--overwrite", cwd=tmp_path).stdout
    assert printed.endswith("In all: 3 things read, 1 left out, 1 assumed.\n")
