"""Small things that go wrong around a run: closed pipes, Ctrl-C, and logs that a program reads."""

import json
import signal
import subprocess

from railways import course, line
from wire import OTBRIDGE, cli, cli_json, posix_only

import otbridge

NAMES_A_WRONG_STATION = """
from otbridge import Policy

class Mine(Policy):
    def on_tick(self, traffic, control):
        control.hold("Os 1", "X", reason="test")
        control.hold("Os1", "B", reason="test")
"""


def test_output_files_are_written_although_nobody_reads_the_output(tmp_path):
    otbridge.simulate("junction", record=tmp_path / "log")
    command = [*OTBRIDGE, "replay", "log", "--messages", "--stops-csv", "stops.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert len((tmp_path / "stops.csv").read_text(encoding="utf-8-sig").splitlines()) > 10


@posix_only
def test_ctrl_c_during_start_up_gives_no_traceback():
    python, *module = OTBRIDGE
    command = [python, "-X", "importtime", *module, "simulate", "pardubice"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert any("typer" in text for text in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130


def test_the_messages_of_a_replay_can_be_json(tmp_path):
    summary = otbridge.simulate(line(course("Os 1")), record=tmp_path / "log")
    events = cli_json("replay", tmp_path / "log", "--messages")["events"]
    assert [each["stationID"] for each in events if each["name"] == "trainArrival"][:1] == ["B"]
    assert sum(each["name"].startswith("route") for each in events) == sum(
        count for name, count in summary.messages.items() if name.startswith("route")
    )


def test_a_json_log_has_the_subjects_as_fields(tmp_path):
    otbridge.save_model(line(course("Os 1")), tmp_path / "model.toml")
    (tmp_path / "mine.py").write_text(NAMES_A_WRONG_STATION)
    log = cli("--log-json", "simulate", "model.toml", "--policy", "mine.py", cwd=tmp_path).stderr
    station, train, *_ = (each for each in map(json.loads, log.splitlines()) if each["level"] == "warning")
    assert (station["station"], station["policy"], train["train"]) == ("X", "Mine", "Os1")
    assert 3600 <= train["time"] <= 3605
