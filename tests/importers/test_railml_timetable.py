from datetime import date

import pytest
from exports import tag
from railml_files import part, timetable, train
from railways import times_of

from otbridge import InputError

UNIT = {"formationRef": "unit", "length": 60, "weight": 110, "speed": 140}


def figures(model, course=0):
    stock = model.stock_of(model.courses[course])
    return stock.length_m, stock.mass_t, model.top_speed_kmh(model.courses[course])


def test_a_trains_own_figures_override_its_formations(read):
    model = read("train-load.xml")
    assert figures(model) == (500, 1300, 90)
    assert model.rolling_stock["Otter"].mass_t == 90


def test_coupled_parts_are_one_train(read):
    assert figures(model := read("coupled-units.xml")) == (120, 220, 140)
    assert list(model.course_by_id) == ["72"]


def test_names_mass_factors_and_tracks_are_kept(read):
    model = read("dropped-details.xml")
    assert model.stations["ALD"].name == "Alder Cross"
    assert model.stock_of(model.courses[0]).rotating_mass_factor == 1.25
    assert model.courses[0].timetable[0].tracks == ("4",)


def test_runs_that_share_a_number_are_all_kept(read):
    journeys = [("A - 9:00", "B 9:10 -"), ("C - 11:00", "D 11:10 -"), ("B - 17:00", "A 17:10 -")]
    model = read(
        timetable(*(part(f"{n}.{k}", *calls, number=n) for n in range(12) for k, calls in enumerate(journeys)))
    )
    assert len(model.courses) == 36
    assert times_of(model)["3 (2)"] == "C - 11:00, D 11:10 -"


@pytest.mark.parametrize("trains", [[], [train("7", "a", "b"), train("70", "b", kind="commercial")]])
def test_successive_parts_are_one_course_through_midnight(read, trains):
    parts = [part("b", "B 23:58 0:02 4.5", "C 0:10 -", stock=UNIT), part("a", "A - 23:50 6", "B 23:58 -", stock=UNIT)]
    model = read(timetable(*parts, *trains))
    assert times_of(model) == {"7": "A - 23:50, B 23:58 24:02, C 24:10 -"}
    assert [entry.km for entry in model.courses[0].timetable] == [0, 6, 10.5]


def test_distances_in_metres_are_told_by_the_speed(read):
    assert read(timetable(part("a", "A - 9:00 6237", "B 9:05 -"))).courses[0].timetable[1].km == 6.237


def test_a_train_that_is_strengthened_keeps_its_longest_formation_and_says_so(read):
    parts = [part("a", "A - 9:00", "B 9:10 -", stock=UNIT)]
    parts += [part(name, "B - 9:15", "C 9:30 -", stock=UNIT) for name in "bc"]
    model = read(timetable(*parts, train("7", "a", "b c")))
    assert figures(model) == (120, 220, 140)
    assert any("keep their longest: 7" in text for text in model.assumed)


@pytest.mark.parametrize(
    ("day", "running"),
    [("2026-04-30", "work"), ("2026-05-01", ""), ("2026-05-02", "sat"), ("2026-05-05", "work once")],
)
def test_a_date_takes_the_trains_of_that_day(read, day, running):
    parts = [
        part(str(days), "A - 9:00", "B 9:10 -", number=str(days), days=days) for days in ("work", "sat", "once", None)
    ]
    model = read(timetable(*parts), date=date.fromisoformat(day))
    assert list(model.course_by_id) == [*running.split(), "None"]
    assert sum(count for what, count in read.left_out.items() if "do not run" in what) == 3 - len(running.split())


def test_parts_of_different_days_are_not_coupled(read):
    parts = [part("a", "A - 9:00", "B 9:10 -", stock=UNIT, days="work")]
    parts += [part("b", "A - 9:00", "B 9:10 -", stock=UNIT | {"length": 30}, days="sat")]
    file = timetable(*parts, train("7", "a b"))
    assert figures(read(file))[0] == 60
    assert read.left_out == {"train parts that replace others on some days": 1}
    assert figures(read(file, date=date(2026, 5, 2)))[0] == 30


def test_a_part_after_midnight_belongs_to_the_day_on_which_its_train_started(read):
    parts = [part("a", "A - 23:50", "B 23:58 -", days="sat"), part("b", "B - 0:05", "C 0:20 -", days="sun")]
    model = read(timetable(*parts, train("7", "a", "b")), date=date(2026, 5, 2))
    assert times_of(model) == {"7": "A - 23:50, B 23:58 24:05, C 24:20 -"}


def test_a_day_without_trains_fails(read):
    with pytest.raises(InputError, match=r"1 train parts that do not run on .*2027-01-01.* outside the timetable"):
        read(timetable(part("a", "A - 9:00", "B 9:10 -", days="work")), date=date(2027, 1, 1))


def test_a_rostering_gives_rotations_where_the_model_can_have_them(read):
    journeys = {"1": ("A - 9:00", "B 9:10 -"), "2": ("B - 9:20", "A 9:30 -"), "3": ("A - 9:40", "B 9:50 -")}
    missions = [tag("blockPart", id=f"m{n}", trainPartRef=n) for n in journeys] + [tag("blockPart", id="wash")]

    def block(name, *members):
        listed = [tag("blockPartSequence", [tag("blockPartRef", ref=m)], sequence=n) for n, m in enumerate(members)]
        return tag("block", listed, id=name)

    blocks = [block("x", "m1", "m2"), block("y", "wash"), block("z", "m3")]
    links = [tag("circulation", blockRef=one, nextBlockRef=other) for one, other in ("xy", "yz", "zx")]
    parts = [part(n, *calls, number=n) for n, calls in journeys.items()]
    model = read(timetable(*parts, tag("rostering", [*missions, *blocks, *links], id="r")))
    assert [each.courses for each in model.rotations] == [("1", "2", "3")]
    assert read.left_out == {"turnrounds that cannot be modelled": 1}


@pytest.mark.parametrize("order", [1, -1])
def test_a_formation_may_be_in_another_file(read, order):
    stock = [tag("vehicle", id="v", length=25, bruttoWeight=50, speed=120)]
    stock.append(tag("formation", [tag("vehicleRef", vehicleRef="v", vehicleCount=3)], id="f", name="Otter"))
    files = [timetable(part("a", "A - 9:00", "B 9:10 -", stock={"formationRef": "f"})), tag("railml", stock)]
    assert figures(read(*files[::order])) == (75, 150, 120)


def test_the_real_fbs_timetable_has_its_distances_and_figures(read, shared_file):
    model = read(shared_file("real/fbs-ebl-simple.xml"))
    assert (len(model.courses), figures(model)) == (8, (46, 84, 120))
    third = model.courses[0].timetable[2]
    assert (third.station, third.km, third.tracks, third.dwell_s) == ("IZ", 7.062, ("5",), 48)
