import asyncio
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from railways import catching_up
from wire import cli, cli_json, fake_opentrack, free_port, posix_only, post, request, started, until

import otbridge
from otbridge import commands, events


@pytest.fixture
def model_file(tmp_path):
    otbridge.save_model(catching_up(), tmp_path / "model.toml")
    return tmp_path / "model.toml"


def test_the_capture_over_tcp_gives_22_events_and_three_stops(capture, shared_file):
    address = free_port()
    with started("run", "--listen", address, "--once", "--json", ready="Listening") as bridge:
        post(address, *(request(record["raw_xml"]) for record in capture), request(events.SimStopped(time=29138)))
        live = json.loads(bridge.communicate(timeout=60)[0])
    replayed = cli_json("replay", shared_file("opentrack-capture.jsonl"))
    assert (sum(replayed["messages"].values()), replayed["unreadable"]) == (22, 0)
    assert live["messages"] == replayed["messages"] | {"simStopped": 1}
    for (run,) in (live["runs"], replayed["runs"]):
        assert [tuple(stop.values())[1:] for stop in run["stops"]] == [
            ("STA_1", None, 28800),
            ("STA_2", 28908, 28943),
            ("STA_3", 29084, 29119),
        ]
        assert run["passes"] == []


def test_mock_and_run_as_processes_print_what_simulate_prints(model_file):
    mock, bridge = free_port(), free_port()
    common = ["--policy", "overtake", "--json"]
    with started(
        "run",
        "--model",
        model_file,
        "--listen",
        bridge,
        "--opentrack",
        mock,
        "--start",
        "--once",
        *common,
        ready="Listening",
    ) as process:
        cli("mock", model_file, "--listen", mock, "--dispatcher", bridge, "--once")
        (live,) = json.loads(process.communicate(timeout=60)[0])["runs"]
    (simulated,) = cli_json("simulate", model_file, *common)["runs"]
    assert live | {"simulator": simulated["simulator"]} == simulated
    assert live["metrics"]["overtakings"] == 1


@posix_only
async def test_ctrl_c_releases_holds_resumes_and_prints_the_summary(tmp_path, model_file):
    policy = tmp_path / "hold.py"
    policy.write_text(
        "import otbridge\nclass Hold(otbridge.Policy):\n  def on_tick(self, t, c): c.hold('Os 1', 'B', reason='x')\n"
    )
    address = free_port()
    async with fake_opentrack() as (opentrack, received):
        with started(
            "run",
            "--model",
            model_file,
            "--policy",
            policy,
            "--listen",
            address,
            "--opentrack",
            opentrack,
            "--json",
            ready="Listening",
        ) as bridge:
            arrival = events.TrainArrival(train_id="Os 1", station_id="B", time=4101, delay=0)
            post(address, request(arrival), request(events.SimPaused(time=4105)))
            await until(lambda: commands.StartSimulation() in received)
            received.clear()
            bridge.send_signal(signal.SIGINT)
            output, _ = await asyncio.to_thread(bridge.communicate, timeout=60)
    assert (bridge.returncode, json.loads(output)["messages"]["trainArrival"]) == (0, 1)
    assert [command.name for command in received] == [
        "setDwellTime",
        "setDepartureCommand",
        "setWaitForDepartureCommand",
        "setSimulationPauseTime",
        "startSimulation",
    ]


async def test_a_recording_survives_a_kill(tmp_path):
    address, path = free_port(), tmp_path / "log.jsonl.gz"
    with started("run", "--listen", address, "--record", path, ready="Listening"):
        post(address, *(request(events.Ping(time=time)) for time in range(50)))
        await until(lambda: otbridge.replay(path).messages["ping"] == 50)
    assert cli_json("replay", path)["messages"] == {"ping": 50}


async def test_send_sends_and_checks_ids(model_file):
    async with fake_opentrack() as (address, received):
        send = ["send", "setRequestedSpeed", "speed=80", "--opentrack", address, "--model", model_file]
        await asyncio.to_thread(cli, *send, "trainID=Os 1")
        refused = await asyncio.to_thread(cli, *send, "trainID=Os1", code=2)
    assert received == [commands.SetRequestedSpeed(train_id="Os 1", speed=80)]
    assert "Did you mean 'Os 1'?" in refused.stderr


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("send startSimulaton", "Did you mean 'startSimulation'?"),
        ("simulate pardubice --policy overtak", "Did you mean 'overtake'?"),
        ("simulate pardubice --policy overtake:detection=5", "Did you mean 'detection_m'?"),
        ("run --policy overtake", "--model"),
        ("run --listen nowhere", "HOST:PORT"),
        ("replay missing.jsonl", "missing.jsonl: cannot be read"),
        ("mock pardubice --faults refuze", "Did you mean 'refuse'?"),
    ],
)
def test_bad_input_is_one_plain_line_and_exit_code_2(arguments, advice):
    done = cli(*arguments.split(), code=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert advice in done.stderr


def test_light_commands_load_no_heavy_library():
    sample = Path(__file__).parents[1] / "samples" / "recording-v1.jsonl"
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "otbridge",
        "replay",
        sample,
        "--model",
        "pardubice",
        "--policy",
        "overtake",
    ]
    imported = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stderr
    assert "pydantic" in imported
    assert not re.search(r"\b(numba|numpy|scipy|matplotlib|aiohttp)\b", imported)


def test_timetable_writes_a_model_with_derived_times(model_file, tmp_path):
    cli("timetable", model_file, "-o", tmp_path / "padded.toml", "--supplement", 10, "--replace")
    tight, padded = (otbridge.load_model(path).courses[1] for path in (model_file, tmp_path / "padded.toml"))
    assert padded.timetable[-1].departure - tight.start == pytest.approx(
        1.1 * (tight.timetable[-1].departure - tight.start), abs=1
    )


def test_the_demo_overtakes_and_writes_a_self_contained_report(tmp_path):
    output = cli("demo", "--out", tmp_path).stdout
    assert "anecdote" in output and re.search(r"PCE +\w+ \d+ +Os \d+", output)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count('src="data:image/') >= 2 and "http" not in re.sub(r'src="data:[^"]*"', "", report)
    assert "exists already" in cli("demo", "--out", tmp_path, code=2).stderr
