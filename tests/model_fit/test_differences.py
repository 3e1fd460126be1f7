"""Each kind of difference between the model and the railway is named once, and OpenTrack wins."""

import pytest
from railways import catching_up, course, line, main_routes
from spoiling import named_kinds, run_on, with_id_renamed, with_times_moved, without_course
from wire import cli, cli_json, mock_and_connection

import otbridge
from otbridge import Policy, commands, parse_time
from otbridge.api import make_engine
from otbridge.bridge.bridge import Bridge, Sync

MODES = ["automatic", "allowed", "reserved"]
MAIN = "weighted_delay_increment_min"


def two_trains(**simulation):
    trains = [course("Os 1", start="2:00"), course("Os 3", start="2:20")]
    return line(*trains, simulation={"start": "1:58", "supplement_percent": 10} | simulation)


def differences(run):
    return {each.kind: each.examples for each in run.model_fit if each.differing}


def warnings_with(run, text):
    return [each for each in run.warnings if text in each]


@pytest.mark.parametrize("mode", MODES)
def test_an_exact_model_fits_in_every_respect(mode):
    model = two_trains(route_mode=mode)
    run = run_on(model, model)
    assert (run.warnings, differences(run)) == ([], {})
    assert {"start-time", "planned-times", "missing-trains", "stations", "routes"} <= {x.kind for x in run.model_fit}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("seconds", "words"), [(600, "earlier"), (-600, "later")])
def test_a_shifted_timetable_is_named_once_and_makes_no_train_late(mode, seconds, words):
    railway = two_trains(route_mode=mode)
    exact, run = (run_on(railway, model, "eco-drive") for model in (railway, with_times_moved(railway, seconds)))
    (warning,) = warnings_with(run, "OpenTrack plans")
    assert f"10 min {words}" in warning
    assert "learn" in warning
    assert differences(run)["planned-times"] == [f"all are 10 min {words} in OpenTrack"]
    assert max(each.exit_delay_s for each in run.trains) <= max(each.exit_delay_s for each in exact.trains) + 1
    assert run.metrics["punctuality_percent"] == 100


def test_a_run_is_judged_by_opentrack_s_plan():
    railway = two_trains()
    late = railway.changed(courses=[each.changed(entry_delay_s=500) for each in railway.courses])
    exact, shifted = (run_on(late, model).metrics for model in (railway, with_times_moved(railway, 600)))
    assert shifted["punctuality_percent"] == exact["punctuality_percent"] == 0
    assert shifted[MAIN] == pytest.approx(exact[MAIN], abs=0.02)


class MovesTheTimetable(Policy):
    def on_start(self, traffic, control):
        for name in ("Os 1", "Os 3"):
            control.send(commands.SetArrivalTime(train_id=name, station_id="C", time=20_000), reason="cheat")


@pytest.mark.parametrize("seconds", [0, 600])
def test_moving_the_timetable_gains_nothing(seconds):
    railway = two_trains()
    model = with_times_moved(railway, seconds)
    plain, moved = run_on(railway, model), run_on(railway, model, MovesTheTimetable())
    assert moved.plan_changed
    assert moved.metrics[MAIN] == plain.metrics[MAIN]


def test_a_renamed_station_is_named_and_holds_reach_it():
    class Holding(Policy):
        def on_tick(self, traffic, control):
            control.hold("Os 1", "Bee", until="2:15", reason="test")

    railway = two_trains()
    run = run_on(railway, with_id_renamed(railway, "B", "Bee"), Holding())
    (warning,) = warnings_with(run, "Station 'B'")
    assert "'Bee'" in warning
    assert run.stop("Os 1", "Bee").departure == parse_time("2:15")


def test_a_renamed_route_is_named_with_the_model_s_id():
    railway = two_trains()
    route = main_routes(railway, "Os 1")[2]
    run = run_on(railway, with_id_renamed(railway, route, "old"))
    assert differences(run) == {"routes": [f"'{route}' is the model's 'old'"]}
    assert len(warnings_with(run, route)) == 1


@pytest.mark.parametrize("mode", MODES[1:])
def test_a_train_that_stands_before_a_free_route_names_the_route(mode):
    railway = two_trains(route_mode=mode)
    seen = []
    run = run_on(railway, with_id_renamed(railway, main_routes(railway, "Os 1")[1], "old"), observers=[seen.append])
    (warning,) = warnings_with(run, "stands before route 'old'")
    stopped = next(each.time for each in seen if each.name == "trainStopped")
    assert 0 < parse_time(warning[:8]) - stopped <= 60


def test_a_missing_train_is_named_after_a_quarter_of_an_hour():
    model = line(course("Os 1", start="2:00"), course("Os 3", start="2:05"), course("Os 5", start="2:30"))
    run = run_on(without_course(model, "Os 3"), model)
    (warning,) = run.warnings
    assert "Os 3 is missing" in warning
    assert "02:19" <= warning[:5] <= "02:21"


def test_an_extra_train_is_named_with_the_nearest_course():
    railway = two_trains(route_mode="reserved")
    run = run_on(railway, with_id_renamed(railway, "Os 3", "Os3"))
    assert "Did you mean 'Os3'?" in warnings_with(run, "Train 'Os 3' is not in the model")[0]
    assert [each.finished for each in run.trains if each.train == "Os 3"] == [True]


async def attached(railway, model, policies=(), **options):
    async with mock_and_connection(railway, **options) as (_, connection):
        summary = await Bridge(connection, make_engine(model, policies), Sync.LOCKSTEP, start=True, once=True).run()
    return summary.runs[0]


async def test_a_run_that_starts_earlier_than_the_model_pauses_at_its_start():
    railway = two_trains(route_mode="allowed")
    run = await attached(railway, railway.changed(start="2:10", courses=railway.courses[1:]))
    assert "OpenTrack starts the run at 01:58:00, and the model at 02:10:00" in run.warnings[0]
    assert run.stop("Os 1", "A").departure <= parse_time("2:00") + 5  # a train that the model lacks waits a tick


@pytest.mark.parametrize("station", ["B", "C"])
async def test_overtake_names_three_differences_over_tcp_and_still_overtakes(station):
    railway = catching_up(simulation={"route_mode": "allowed"})
    ghost = railway.course_by_id["Os 1"].shifted("Os 9", 60)
    late = railway.course_by_id["Os 1"].shifted("Os 3", 1500)
    railway = railway.changed(courses=[*railway.courses, late])
    model = with_times_moved(railway.changed(courses=[*railway.courses, ghost]), 600)
    run = await attached(railway, with_id_renamed(model, station, "OLD"), "overtake")
    assert named_kinds(run) == {"planned-times", "missing-trains", "stations"}
    assert [(each.overtaker, each.overtaken) for each in run.overtakings] == [("Ex 2", "Os 1")]


@pytest.fixture
def recorded(tmp_path):
    """A recording of a railway, and a model with other times, a renamed station, a missing and an extra train."""
    railway = line(*(course(f"Os {n}", start=f"2:{n}0") for n in (1, 2, 4)), simulation={"start": "1:58"})
    ghost = railway.courses[0].shifted("Ghost", 120)
    model = without_course(railway, "Os 4").changed(courses=[*railway.courses[:2], ghost])
    otbridge.save_model(with_id_renamed(with_times_moved(model, 300), "B", "Bee"), tmp_path / "model.toml")
    otbridge.simulate(railway, record=tmp_path / "run.jsonl")
    return railway


def test_replay_shows_the_fit_and_learn_mends_the_model(tmp_path, recorded):
    def replayed(model):
        (run,) = cli_json("replay", "run.jsonl", "--model", model, cwd=tmp_path)["runs"]
        return {each["kind"] for each in run["model_fit"] if each["differing"]}

    assert replayed("model.toml") == {"planned-times", "stations", "missing-trains", "extra-trains"}
    assert "Ghost is missing" in cli("replay", "run.jsonl", "--model", "model.toml", cwd=tmp_path).stdout
    learned = cli_json("learn", "run.jsonl", "--model", "model.toml", "-o", "mended.toml", cwd=tmp_path)
    assert len(learned["mended"]) == 4
    assert replayed("mended.toml") == set()
    mended = otbridge.load_model(tmp_path / "mended.toml")
    assert {each.id: each.start for each in mended.courses} == {each.id: each.start for each in recorded.courses}
    assert otbridge.simulate(mended).runs[0].metrics["finished_trains"] == 3
