"""check, doctor, and replay's filters and outputs."""

import asyncio
import csv
import json
from itertools import pairwise

import pytest
from railways import catching_up, course, line
from wire import ANY_PORT, cli, cli_json, closed_port, fake_opentrack, free_port, mock_and_connection, take, until

import otbridge
from otbridge import Connection, Group, commands
from otbridge.analysis.track_diagram.schematic import Schematic
from otbridge.doctor.checkup import Checkup
from otbridge.doctor.probes import PROBES, probe
from otbridge.engine import assumptions
from otbridge.model.timetable.conflicts import planned_conflicts
from otbridge.simulator.studies.conflicts import simulated_conflicts

PNG = b"\x89PNG"


def test_check_names_every_problem_with_file_key_and_cause(tmp_path):
    (tmp_path / "m.toml").write_text('[routes]\na = { next = ["b"] }\n[[courses]]\nid = "1"\n[[courses]]\nid = "1"\n')
    problems = cli_json("check", "m.toml", code=2, cwd=tmp_path)["problems"]
    assert problems == [
        {"file": "m.toml", "key": "routes.a.next", "cause": "there is no route 'b'."},
        {"file": "m.toml", "key": "courses.1", "cause": "2 courses have this id"},
    ]


def test_check_passes_pardubice_and_draws_it(tmp_path):
    checked = cli_json("check", "pardubice", "--layout", tmp_path / "layout.png", "--graph", tmp_path / "graph.svg")
    assert (checked["courses"], checked["problems"], checked["conflicts"], checked["passing_places"]) == (
        46,
        [],
        [],
        ["PCE"],
    )
    assert (tmp_path / "layout.png").read_bytes().startswith(PNG) and b"<svg" in (tmp_path / "graph.svg").read_bytes()


def test_conflicts_are_found_from_the_times_and_by_running_them():
    assert [each[1:4] for each in planned_conflicts(catching_up())] == [("Ex 2", "Os 1", "C")]
    assert [each[1:4] for each in simulated_conflicts(catching_up())] == [("Ex 2", "Os 1", "B")]
    assert [each.cause for each in simulated_conflicts(line(course("Os 1", at={"B": {"arrival": "1:05"}})))] == [
        "even alone it is 200 s late"
    ]


@pytest.mark.parametrize("name", ["pardubice", "line270"])
def test_no_two_tracks_are_drawn_on_top_of_each_other(name):
    bars = sorted(Schematic(otbridge.load_model(name)).bars.values(), key=lambda bar: (bar.lane, bar.from_m))
    assert all(a.lane != b.lane or a.to_m <= b.from_m + 61 for a, b in pairwise(bars))


def test_doctor_says_which_setting_to_change_when_nothing_is_there():
    with closed_port() as opentrack:
        findings = cli_json("doctor", "--listen", free_port(), "--opentrack", opentrack, "--seconds", 0, code=1)[
            "findings"
        ]
    assert [each["status"] for each in findings] == ["ok", "problem", "problem"]
    assert "-otd" in findings[1]["text"] and "OTD Server Port" in findings[2]["text"]


async def test_doctor_finds_a_port_in_use_and_an_opentrack_that_never_answers():
    async with fake_opentrack(answer=b"") as (address, _):
        done = await asyncio.to_thread(cli_json, "doctor", "--listen", address, "--opentrack", address, code=1)
    assert [(each["subject"], each["status"]) for each in done["findings"]] == [
        ("Event port", "problem"),
        ("Command port", "ok"),
        ("Answers", "note"),
    ]


async def test_doctor_finds_a_missing_group_and_ids_that_differ(pardubice):
    model = catching_up()
    async with mock_and_connection(model, rate=2000) as (mock, connection):
        mock.application.simulation.send_groups(set(Group) - {Group.ROUTE})
        await connection.send(commands.StartSimulation())
        findings = await Checkup(connection, model.changed(courses=[model.courses[0].changed(id="Os1")])).run(1)
    problems = {each.subject: each.text for each in findings if each.status == "problem"}
    assert list(problems) == ["Route messages", "Trains that should run", "Train IDs"]
    assert "Tick 'Route Messages'" in problems["Route messages"]


async def doctor_on(model, opentrack_model, probes=False, **options):
    async with mock_and_connection(opentrack_model, rate=1 if probes else 1000, **options) as (mock, connection):
        checkup = Checkup(connection, model)
        await connection.send(commands.StartSimulation())
        if not probes:
            return {each.subject: each.text for each in await checkup.run(2) if each.status == "problem"}
        for event in await take(connection, 3):
            checkup.handle(event)
        verdicts = await probe(checkup, lambda _: setattr(mock.application, "rate", float("inf")))
        assert not (await until(lambda: mock.application.last_run)).deadlock
        return verdicts


@pytest.mark.parametrize(
    ("ours", "theirs"), [("automatic", "allowed"), ("allowed", "automatic"), ("allowed", "allowed")]
)
async def test_doctor_blames_a_wrong_route_mode_and_not_the_message_groups(ours, theirs):
    problems = await doctor_on(*(catching_up(simulation={"route_mode": mode}) for mode in (ours, theirs)))
    assert list(problems) == ([] if ours == theirs else ["Route mode"])


def every_five_minutes():
    return line(*(course(f"Os {n}", "fast", 3600 + 300 * n) for n in range(8)))


async def test_the_probes_confirm_the_mock_and_leave_its_run_going():
    verdicts = await doctor_on(every_five_minutes(), every_five_minutes(), probes=True)
    assert [each.outcome for each in verdicts] == ["confirmed"] * (len(PROBES) + 2), verdicts


async def test_the_probes_find_quirks():
    quirks = "dwell-keeps-no-exit,speeds-ignored,first-departure-command-stands,delay-against-first-plan"
    verdicts = await doctor_on(every_five_minutes(), every_five_minutes(), probes=True, quirks=quirks)
    assert {each.claim for each in verdicts if each.outcome == "contradicted"} == {
        assumptions.DWELL_KEEPS_EXIT.claim,
        assumptions.SPEEDS_KEPT.claim,
        assumptions.NEWER_COMMAND.claim,
        assumptions.DELAY_FOLLOWS_PLAN.claim,
    }


def test_the_probes_need_consent(tmp_path):
    with closed_port() as opentrack:
        done = cli("doctor", "--probe", "--listen", free_port(), "--opentrack", opentrack, cwd=tmp_path, code=1)
    assert "Go on?" in done.stderr and list(tmp_path.iterdir()) == []


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    for policy in ("none", "overtake"):
        otbridge.simulate(catching_up(), policy, record=folder / policy)
    (folder / "both.jsonl").write_bytes((folder / "none").read_bytes() + (folder / "overtake").read_bytes())
    return folder / "both.jsonl"


def test_replay_filters_by_run_train_kind_and_time(log):
    assert [run["metrics"]["overtakings"] for run in cli_json("replay", log, "--run", 2)["runs"]] == [1]
    lines = cli(
        "replay", log, "--train", "Os 1", "--kind", "trainpass", "--from", "1:05", "--to", "1:15", "--messages"
    ).stdout.splitlines()
    assert len(lines) == 2 and all('<trainPass trainID="Os 1" stationID="B"' in text for text in lines)
    assert "Did you mean 'Os 1'?" in cli("replay", log, "--train", "os1", code=2).stderr


def test_replay_exports_and_draws(log, tmp_path):
    outputs = [
        "--stops-csv",
        "stops.csv",
        "--positions-csv",
        "positions.csv",
        "--graph",
        "graph.png",
        "--speeds",
        "speeds.png",
    ]
    summary = cli_json("replay", log, *outputs, "--decimal-point", cwd=tmp_path)
    stops, positions = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))
        for name in ("stops.csv", "positions.csv")
    )
    assert list(stops[1].values()) == ["1", "Os 1", "B", "01:08:20", "01:08:50", "yes", "0", "0"]
    assert len(positions) == summary["messages"]["trainPositionReport"] and {row["run"] for row in positions} == {
        "1",
        "2",
    }
    assert all((tmp_path / name).read_bytes().startswith(PNG) for name in ("graph.png", "speeds.png"))


async def test_replay_stands_in_for_opentrack(log):
    async with Connection(ANY_PORT) as connection:
        done = await asyncio.to_thread(
            cli, "replay", log, "--run", 1, "--send", connection.address, "--speed", 5000, "--json"
        )
        count = sum(json.loads(done.stdout)["messages"].values())
        received = await take(connection, count)
    assert received == list(otbridge.importers.logs.reader.Log(log.with_name("none")).events())
