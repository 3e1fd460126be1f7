"""Seeded mutations of our own fixtures give a result or a plain error."""

import contextlib
import io
import random
import re
import zipfile
from datetime import time
from pathlib import Path

import openpyxl
import pytest
from exports import courses_xml, infrastructure_xml, railml, timetable_xml
from feeds import SMALL, write_feed
from railml_files import LOOP, part, timetable, train
from railways import course, line
from result_files import plot, statistics

import otbridge
from otbridge import InputError
from otbridge.importers.pipeline import import_files

ROUNDS = 60
CASES = Path(__file__).parent / "cases"
ODD = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-9",
    "nan",
    "99999999999999999999",
    "x",
    "25:61",
    "0:00",
    "é\u0301",
    '"',
    "1,5",
    "²",
    "up",
]
_TOKEN = re.compile(r"[\w.:-]+")


def mutated(rng, text):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines, kind = text.split("\n"), rng.random()
        values = list(re.finditer(r'(?<==")[^"]*', text) if '="' in text else _TOKEN.finditer(text))
        if kind < 0.65 and values:
            value = rng.choice(values)
            text = text[: value.start()] + rng.choice([rng.choice(ODD), rng.choice(values)[0]]) + text[value.end() :]
        elif kind < 0.95:
            place = rng.randrange(len(lines))
            lines[place : place + 1] = rng.choice([[], [lines[place]] * 2, [rng.choice(lines)]])
            text = "\n".join(lines)
        else:
            text = text[: rng.randrange(len(text) + 1)]
    return text


def railway():
    return line(course("Os 1", category="Os"), places={"A": 0, "B": 2, "C": 4}, categories={"Os": {}})


def railml_timetable():
    stock = {"length": 60, "weight": 110, "speed": 140}
    parts = [
        part("a", "A - 23:50 6", "B 23:58 -", stock=stock, days="sat"),
        part("b", "B - 0:02 4", "C 0:10 -", days="sun"),
    ]
    return timetable(*parts, part("c", "C - 23:55 4", "B 0:03 0:04 6", "A 0:12 -", days="work"), train("7", "a", "b"))


IMPORTED = {
    "railML tracks": lambda: LOOP,
    "railML timetable": railml_timetable,
    "railML stock": lambda: re.sub(
        r'<valueLine xValue="\d\d+">.*?</valueLine>', "", railml(railway(), with_timetable=True), flags=re.S
    ),
    "coupled": lambda: (CASES / "coupled-units.xml").read_text(),
    "trafIT": lambda: infrastructure_xml(railway(), edge_m=2000),
    "courses": lambda: courses_xml(railway()),
    "timetable": lambda: timetable_xml(railway()),
    "table": lambda: (
        "date,train,station,arrival,departure,km\n3.3.2026,1,A,,6.00,0\n"
        "3.3.2026,1,B,6:06,2026-03-03 6:07,5\n3.3.2026,1,C,6:15,,9"
    ),
    "routes": lambda: "route,length_m,next,station,offset_m,speed_kmh\na,100,b,A,50,80\nb,200,,B,,60",
    "distributions": lambda: (
        '<opentrack>\n<distribution name="a">\n<step from="0" to="9" percentage="100"/>\n</distribution></opentrack>'
    ),
}


def tries(path, rng, **options):
    with contextlib.suppress(InputError):
        imported = import_files([path], "fuzz", as_sketch=rng.random() < 0.4, **options)
        otbridge.save_model(imported.model, path.with_name("model.toml"))
        return otbridge.load_model(path.with_name("model.toml")).courses == imported.model.courses or "differs"
    return False


@pytest.mark.parametrize("kind", IMPORTED)
def test_an_import(tmp_path, kind):
    text, outcomes = IMPORTED[kind](), set()
    for rng in map(random.Random, range(ROUNDS)):
        (tmp_path / "file").write_text(mutated(rng, text), "utf-8")
        outcomes.add(tries(tmp_path / "file", rng))
    assert outcomes == {True, False}


def test_a_feed(tmp_path):
    outcomes, files = (
        set(),
        SMALL | {"frequencies": "trip_id,start_time,end_time,headway_secs\nt2,6:00:00,7:00:00,1800"},
    )
    for rng in map(random.Random, range(3 * ROUNDS)):
        name = rng.choice(list(files))
        outcomes.add(tries(write_feed(tmp_path / "feed", files | {name: mutated(rng, files[name])}), rng))
    assert outcomes == {True, False}


def test_damaged_zips_and_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in (["train", "station", "departure"], [1, "A", time(6)], [1, "B", time(7)]):
        book.active.append(row)
    book.save(whole := io.BytesIO())
    feed, outcomes = write_feed(tmp_path / "feed.zip", SMALL).read_bytes(), set()
    for rng in map(random.Random, range(ROUNDS)):
        data = bytearray(rng.choice([feed, whole.getvalue()]))
        data[rng.randrange(len(data))] = rng.randrange(256)
        (tmp_path / "file").write_bytes(data)
        outcomes.add(tries(tmp_path / "file", rng))
        with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "file", "w") as target:
            for name in source.namelist():
                target.writestr(
                    name, mutated(rng, source.read(name).decode()) if "sheet1" in name else source.read(name)
                )
        outcomes.add(tries(tmp_path / "file", rng))
    assert outcomes == {True, False}


def test_results(tmp_path):
    model, counts = railway(), set()
    run = otbridge.simulate(model).runs[0]
    texts = [statistics(model, run), statistics(model, run, run), timetable_xml(model)]
    texts.append(plot("Os 1", "Speed/Time", ("s", "km/h"), [(3600, 0), (3601, 9), (3650, 0), (3700, 5)]))
    texts.append(plot("Os 1", "Energy In/Distance", ("km", "MJ"), [(0, 0), (4, 50)]))
    for rng in map(random.Random, range(3 * ROUNDS)):
        (tmp_path / "file").write_text(mutated(rng, rng.choice(texts)), "utf-8")
        try:
            counts.add(len(otbridge.replay(tmp_path / "file", rng.choice([model, None])).runs))
        except InputError:
            counts.add("refused")
    assert counts >= {1, 2, "refused"}
