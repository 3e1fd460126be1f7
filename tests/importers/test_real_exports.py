"""What real exports have: calls outside the modelled area, early departures, `.tsvP` files and block signals."""

import pytest
from exports import tag
from railml_files import part, train
from railways import course, line

import otbridge
from otbridge import InputError, Policy, parse_time

AREA = """
format = 1
rolling_stock.unit = { length_m = 70, mass_t = 130, max_speed_kmh = 100, max_effort_kn = 140, power_kw = 1200 }
courses = [{ id = "S 1", rolling_stock = "unit" }]
[[lines]]
id = "main"
speed_kmh = 100
stations = [{ id = "ALD", km = 0 }, { id = "BIR", km = 5 }, { id = "CED", km = 10 }]
"""


def entry(station, arrival, departure, actual=(), uses_departure="yes"):
    times = [
        tag("arrivalTime", arrival, type="planned", valid="yes"),
        tag("departureTime", departure, type="planned", useDepartureTime=uses_departure, valid="yes"),
        *(tag(name, time, type="actual") for name, time in zip(("arrivalTime", "departureTime"), actual, strict=False)),
    ]
    return tag("timetableEntry", [tag("stationID", station), *times, tag("waitTime", "30")], stopInformation="yes")


ENTRIES = [
    entry("FAR", "07:50:00", "07:51:00"),
    entry("ALD", "07:58:00", "08:00:00", ("HH:MM:SS", "08:00:00")),
    entry("BIR", "08:05:00", "08:05:30", ("08:03:45", "08:04:15"), uses_departure="no"),
    entry("CED", "08:10:00", "08:11:00", ("08:08:00",)),
    entry("YON", "08:20:00", "HH:MM:SS"),
]
TIMETABLE = tag("timetable", [tag("course", [tag("courseID", "S 1"), *ENTRIES])], application="OpenTrack")


def test_calls_outside_the_area_are_trimmed_and_listed(read):
    model = read(AREA, TIMETABLE)
    assert read.left_out["calls outside the modelled area"] == 2
    (run,) = otbridge.simulate(model).runs
    assert [each.station for each in run.visits] == ["ALD", "BIR", "CED"]
    assert run.stop("S 1", "BIR").departure - run.stop("S 1", "BIR").arrival == 30
    assert run.stop("S 1", "BIR").departure < parse_time("8:05")


def test_a_replayed_train_finishes_at_its_last_call_in_the_area(tmp_path):
    (tmp_path / "timetable.xml").write_text(TIMETABLE)
    (run,) = otbridge.replay(tmp_path / "timetable.xml").runs
    assert (run.stop("S 1", "ALD").departure, run.metrics["finished_trains"]) == (parse_time("8:00"), 1)


@pytest.mark.parametrize("mode", ["automatic", "allowed", "reserved"])
@pytest.mark.parametrize("dwell_s", [30, None])
def test_a_hold_keeps_a_train_that_does_not_wait_for_its_departure_time(mode, dwell_s):
    class Holding(Policy):
        def on_tick(self, traffic, control):
            control.hold("Os 1", "B", until="1:15", reason="test")

    early = {"arrival": "1:19", "departure": "1:20", "use_departure_time": False, "dwell_s": dwell_s, "stop": True}
    model = line(course("Os 1", at={"B": {key: value for key, value in early.items() if value is not None}}, stops=""))
    free, held = (otbridge.simulate(model, each, route_mode=mode).runs[0] for each in ((), Holding()))
    assert free.stop("Os 1", "B").departure < parse_time("1:10")
    assert held.stop("Os 1", "B").departure == pytest.approx(parse_time("1:15"), abs=10)


def whole_run(rows):
    return "//\n// Time/Dist./Speed/Power of Course : S1\n//\n" + "".join("\t".join(map(str, x)) + "\n" for x in rows)


def test_a_tsvp_file_is_read_like_the_other_plots(tmp_path):
    rows = [(28800 + 10 * n, n / 10, 36, 0, 160, 5, 900, 1000, 3.6 * n) for n in range(11)]
    (tmp_path / "OT_S1.tsvP").write_text(whole_run(rows))
    speeds = set()

    class Watching(Policy):
        def on_event(self, event, traffic, control):
            speeds.update([event.speed] if event.name == "trainPositionReport" else [])

    (run,) = otbridge.replay(tmp_path / "OT_S1.tsvP", policies=Watching()).runs
    assert (run.start, [(x.train, x.energy_kwh) for x in run.trains]) == (28800, [("S1", 10)])
    assert speeds == {36}


@pytest.mark.parametrize(("thousands", "decimal"), [(",", "."), (".", ",")])
def test_a_thousands_separator_in_a_plot_is_not_taken_for_a_decimal_mark(tmp_path, thousands, decimal):
    def replay_from(start):
        rows = [(start, f"0{decimal}5", 36, 0, 0, 0, 0, 0, f"3{decimal}600")]
        (tmp_path / "OT_S1.tsvP").write_text(whole_run(rows))
        return otbridge.replay(tmp_path / "OT_S1.tsvP").runs[0]

    run = replay_from("28800")
    assert (run.start, run.trains[0].energy_kwh) == (28800, 1)
    with pytest.raises(InputError, match=r"line 4: .*28.800.* without a thousands separator"):
        replay_from(f"28{thousands}800")


def test_a_short_row_of_a_tsvp_file_is_named(tmp_path):
    (tmp_path / "OT_S1.tsvP").write_text(whole_run([(28800, 0, 0, 0, 0, 0, 0, 0, 0), (28801, 0, 0)]))
    with pytest.raises(InputError, match=r"OT_S1.tsvP.*5.*at least 9 figures"):
        otbridge.replay(tmp_path / "OT_S1.tsvP")


@pytest.mark.parametrize(
    ("operation", "has_a_loop"),
    [
        ({"operationalType": "station"}, True),
        ({"operationalType": "blockSignal"}, False),
        ({"orderChangeable": "false"}, False),
    ],
)
def test_a_railml_block_signal_is_no_place_for_overtaking(read, operation, has_a_loop):
    places = [tag("ocp", [tag("propOperational", **operation)] if x == "M" else [], id=x, code=x) for x in "AMB"]
    slow = part("slow", "A - 9:00 9000", "M 9:10 9:16 9000", "B 9:26 -", number="1")
    fast = part("fast", "A - 9:05 9000", "M 9:12 9:13 9000", "B 9:20 -", number="2")
    trains = tag("timetable", [slow, fast, train("1", "slow"), train("2", "fast")])
    model = read(tag("railml", [tag("infrastructure", places), trains], version="2.2"), as_sketch=True)
    assert ("M" in model.passing_places) == has_a_loop
