import csv
import io

import pytest
from exports import tag
from railways import catching_up, course, line, times_of
from result_files import plot, statistics
from wire import cli_json

import otbridge
from otbridge import InputError, events, format_time
from otbridge.simulator.delays import entry_delay_s
from otbridge.simulator.studies.calibration import calibrate


def times(run):
    return sorted((each.train, each.station, each.arrival, each.left) for each in run.visits)


def replayed(tmp_path, text, model=None, name="result.txt"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return otbridge.replay(tmp_path / name, model).runs


@pytest.fixture(scope="module")
def late_runs(pardubice):
    return [otbridge.simulate(pardubice, seed=seed).runs[0] for seed in (1, 2)]


def as_excel_saves_it(text):
    saved = io.StringIO()
    rows = ([cell.replace(".0", ",0") for cell in row.split("\t")] for row in text.splitlines())
    csv.writer(saved, delimiter=";").writerows(rows)
    return saved.getvalue().encode("cp1250")


@pytest.mark.parametrize(
    "save",
    [
        str,
        as_excel_saves_it,
        lambda text: text.replace("\t1\t1\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\t", ","),
    ],
    ids=["plain", "excel", "old, without tracks", "commas"],
)
def test_timetable_statistics_are_a_run(pardubice, late_runs, tmp_path, save):
    (run,) = replayed(tmp_path, save(statistics(pardubice, late_runs[0])))
    assert times(run) == times(late_runs[0])
    assert {each.train: (each.finished, each.exit_delay_s) for each in run.trains} == {
        each.train: (True, each.exit_delay_s) for each in late_runs[0].trains
    }


def test_a_file_with_several_runs_gives_each(pardubice, late_runs, tmp_path):
    assert list(map(times, replayed(tmp_path, statistics(pardubice, *late_runs)))) == list(map(times, late_runs))


def test_a_train_that_never_reaches_its_end_is_not_finished(tmp_path):
    model = line(course("Os 1", start="23:55"), course("Os 2", start="24:30"), simulation={"start": "23:00"})
    run = otbridge.simulate(model).runs[0]
    run.visits = [each for each in run.visits if (each.train, each.station) != ("Os 1", "C")]
    (result,) = replayed(tmp_path, statistics(model, run))
    assert [(each.train, each.finished) for each in result.trains] == [("Os 1", False), ("Os 2", True)]
    assert times(result) == times(run)


def test_statistics_import_as_their_planned_timetable(read):
    model = catching_up()
    assert times_of(read(statistics(model, otbridge.simulate(model).runs[0]))) == times_of(model)


def test_a_timetable_with_actual_times_is_a_run(tmp_path):
    def entry(station, **given):
        pairs = [
            tag(f"{key}Time", time, type=kind)
            for key, both in given.items()
            for time, kind in zip(both.split(), ("planned", "actual"), strict=True)
        ]
        return tag("timetableEntry", [tag("stationID", station), *pairs], stopInformation="yes")

    entries = [
        entry("A", departure="23:50:00 23:51:00"),
        entry("B", arrival="23:59:00 00:02:30", departure="HH:MM:SS HH:MM:SS"),
    ]
    text = tag("timetable", [tag("course", [tag("courseID", "7"), *entries])])
    (run,) = replayed(tmp_path, text)
    assert [(each.entry_delay_s, each.exit_delay_s, each.finished) for each in run.trains] == [(60, 210, True)]
    with pytest.raises(InputError, match="has no actual times"):
        replayed(tmp_path, text.replace("actual", "other"))


def speed_plot(model, train):
    reports = []
    run = otbridge.simulate(model, tick_s=1, observers=[reports.append]).runs[0]
    points = [(e.time, e.speed) for e in reports if isinstance(e, events.TrainPositionReport) and e.train_id == train]
    moving = [now for before, now in zip([(0, 1), *points], points, strict=False) if now[1] or before[1]]
    return run, plot(train, "Speed/Time", ("s", "km/h"), moving)


def test_plot_files_are_a_run_with_opentracks_energy_and_the_models_stops(tmp_path):
    model = line(course("Os 1", stops="B C"))
    simulated, speeds = speed_plot(model, "Os 1")
    (tmp_path / "OT_Os 1.vt").write_text(speeds)
    (tmp_path / "OT_Os 1.Wis").write_text(plot("Os 1", "Energy In/Distance", ("km", "MJ"), [(0, 0), (20, 180)]))
    (tmp_path / "OT_Messages.txt").write_text("nothing of interest")
    (run,) = otbridge.replay(tmp_path, model).runs
    assert (run.metrics["energy_kwh"], run.energy_is_estimate) == (50, False)
    stop, right = run.stop("Os 1", "B"), simulated.stop("Os 1", "B")
    assert (stop.arrival, stop.departure) == pytest.approx((right.arrival, right.departure), abs=6)


def test_the_real_plot_files_are_read(shared_file):
    (run,) = otbridge.replay(shared_file("real/ot-speed-time.csv")).runs
    assert (format_time(run.start), [each.train for each in run.trains]) == ("08:00:00", ["Course_Load50704.csv"])
    assert otbridge.replay(shared_file("real/ot-energy-distance.csv")).runs[0].metrics["energy_kwh"] == 0.57


def test_batches_of_results_are_compared(pardubice, late_runs, tmp_path):
    better = [otbridge.simulate(pardubice, "overtake:rule=eta", seed=seed).runs[0] for seed in (1, 2)]
    for name, runs in (("old", late_runs), ("new", better)):
        for number, run in enumerate(runs):
            (folder := tmp_path / name / f"run{number}").mkdir(parents=True)
            (folder / "OT_TimetableStatistics.txt").write_text(statistics(pardubice, run), "utf-8")
            (folder / "OT_Messages.txt").write_text("nothing of interest")
    result = cli_json("compare", "pardubice", "--recordings", "old/*", "--recordings", "new/*", cwd=tmp_path)
    metric = "weighted_delay_increment_min"
    gains = [new.metrics[metric] - old.metrics[metric] for old, new in zip(late_runs, better, strict=True)]
    assert result["arms"][1]["vs_baseline"][metric]["mean"] == pytest.approx(sum(gains) / 2, abs=0.5)


def test_calibration_finds_the_performance_that_made_the_result(tmp_path):
    model = line(course("Os 1"), course("Ex 2", "fast", start="2:00", stops=""))
    factors = {"Os 1": 0.87, "Ex 2": 0.93}
    theirs = model.changed(courses=[each.changed(performance=factors[each.id]) for each in model.courses])
    (tmp_path / "result.txt").write_text(statistics(theirs, otbridge.simulate(theirs).runs[0]))
    otbridge.save_model(model, tmp_path / "model.toml")
    result = cli_json("calibrate", "model.toml", "result.txt", "-o", "fitted.toml", cwd=tmp_path)
    assert [(each["train"], each["start"], each["end"]) for each in result["sections"]][:2] == [
        ("Os 1", "A", "B"),
        ("Os 1", "B", "C"),
    ]
    assert result["mean_absolute_error_s"] > 30 and result["fitted_mean_absolute_error_s"] < 2
    fitted = otbridge.load_model(tmp_path / "fitted.toml")
    assert {each.id: each.performance for each in fitted.courses} == pytest.approx(factors, abs=0.006)


def test_hindrance_in_some_runs_does_not_sway_the_fit(pardubice, late_runs):
    fits = calibrate(pardubice, late_runs).fits
    assert sum(abs(fit.performance - pardubice.course_by_id[fit.train].performance) <= 0.02 for fit in fits) >= 41


DISTRIBUTIONS = """<!DOCTYPE opentrack SYSTEM "opentrack.dtd"><opentrack><distributions>
<distribution name="Peak" type="piecewise linear">
<step from="0" to="10" percentage="25"/><step from="10" to="100" percentage="0"/>
<step from="100" to="200" percentage="75"/>
</distribution></distributions></opentrack>"""


def test_an_imported_distribution_gives_a_category_its_delays(read):
    distributions = read(DISTRIBUTIONS).distributions
    model = line(course("Os 1", category="Os"), distributions=distributions, categories={"Os": {"entry_delay": "Peak"}})
    delays = [entry_delay_s(model, model.courses[0], seed) for seed in range(1, 2001)]
    assert all(delay <= 10 or 100 <= delay <= 200 for delay in delays)
    assert sum(delays) / 2000 == pytest.approx(0.25 * 5 + 0.75 * 150, abs=4)
    assert model.categories["Os"].entry_delay.mean_s == 113.75
    with pytest.raises(InputError, match=r"no distribution 'peek'\. Did you mean 'Peak'"):
        line(course("Os 1"), distributions=distributions, categories={"Os": {"entry_delay": "peek"}})
