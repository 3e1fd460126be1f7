"""The manual's steps for attaching, over TCP, and the commands that go with them."""

import asyncio
import json
import os
import subprocess

import pytest
from railways import catching_up, course, line
from wire import OTBRIDGE, cli, cli_json, model_and_mock, started

import otbridge
from otbridge.cli.shared.patterns import expanded
from otbridge.testing import QUIRKS


async def test_record_learn_advise_and_steer(tmp_path):
    """Both tracks at B are used in the first recording, since the second stopping train finds one taken."""
    stopping = [course("Os 1", dwell_s=30), course("Os 3", start="1:30", dwell_s=300), course("Os 5", start="1:33")]
    railway = line(*stopping, course("Ex 2", "fast", "1:05:20", stops=""), course("Ex 4", "fast", "1:36", stops=""))
    recording, learned = tmp_path / "first.jsonl", tmp_path / "learned.toml"

    async with model_and_mock(tmp_path, railway) as (application, (_, _, *addresses)):

        async def attach(*flags):
            with started("run", *addresses, *flags, "--once", "--json", "--tick", 10, ready="Listening") as bridge:
                async with asyncio.timeout(60):
                    while application.pause_time > 3600:  # the user presses Start once the bridge is there
                        await asyncio.sleep(0.01)
                await asyncio.to_thread(cli, "send", "startSimulation", *addresses[2:])
                return json.loads((await asyncio.to_thread(bridge.communicate, timeout=120))[0])["runs"][0]

        first = await attach("--positions", "--record", recording)
        report = await asyncio.to_thread(cli_json, "learn", recording, "-o", learned)
        assert (report["passing_places"], report["policies_need"]["overtake"]) == (["B"], [])
        policy = ["--model", learned, "--policy", "overtake:detection_m=9000"]
        advised, steered = await attach(*policy, "--advisory"), await attach(*policy)
    assert advised["stops"] == first["stops"] and "hold" in [each["action"] for each in advised["decisions"]]
    assert ["Ex 2", "Os 1"] in [[each["overtaker"], each["overtaken"]] for each in steered["overtakings"]]
    assert first["warnings"] == advised["warnings"] == steered["warnings"] == []


def test_learn_says_how_to_get_what_a_log_lacks(tmp_path):
    otbridge.simulate(catching_up(), record=tmp_path / "full.jsonl")
    lines = (tmp_path / "full.jsonl").read_text("utf-8").splitlines(keepends=True)
    (tmp_path / "log.jsonl").write_text("".join(each for each in lines if "PositionReport" not in each), "utf-8")
    assert "otbridge run --positions" in cli("learn", "log.jsonl", "-o", "m.toml", cwd=tmp_path).stdout
    refused = cli("replay", "log.jsonl", "--model", "m.toml", "--policy", "overtake", cwd=tmp_path, code=2)
    assert "--positions" in refused.stderr


def test_one_command_tries_a_policy_against_every_quirk(tmp_path):
    otbridge.save_model(catching_up(), tmp_path / "m.toml")
    assert [each["name"] for each in cli_json("quirks")["quirks"]] == list(QUIRKS)
    trials = cli_json("quirks", "m.toml", "--policy", "overtake", "-n", 1, cwd=tmp_path)["trials"]
    verdicts = {each["quirk"]: each["verdict"] for each in trials}
    assert list(verdicts) == ["none", *QUIRKS, "sumo"]
    assert (verdicts["mute-serial-peer"], verdicts["dwell-keeps-no-exit"]) == ("as usual", "differs, and says why")


def test_a_policy_that_strands_trains_under_a_quirk_fails_the_trial_and_the_fixture(tmp_path, run_policy):
    (tmp_path / "trusting.py").write_text(
        "import otbridge\n"
        "class Trusting(otbridge.Policy):\n"
        "    def on_start(self, traffic, control):\n"
        "        control.hold('Os 1', 'B', reason='x')\n"
        "    def on_event(self, event, traffic, control):\n"
        "        if event.name == 'routeReserved' and event.time > 4200:\n"
        "            control.release('Os 1', reason='x')\n"
    )
    otbridge.save_model(catching_up(), tmp_path / "m.toml")
    done = cli("quirks", "m.toml", "--policy", "trusting.py", "--quirks", "no-route-reserved", cwd=tmp_path, code=1)
    assert "strands trains" in done.stdout
    run_policy(catching_up(), str(tmp_path / "trusting.py"))
    with pytest.raises(AssertionError, match="no routeReserved"):
        run_policy(catching_up(), str(tmp_path / "trusting.py"), quirks="no-route-reserved")


def test_names_survive_a_pipe_whatever_the_systems_code_page(tmp_path):
    otbridge.simulate(catching_up({"train": "Žďár 1"}), record=tmp_path / "log")
    environment = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    done = subprocess.run([*OTBRIDGE, "replay", tmp_path / "log"], capture_output=True, env=environment, check=True)
    assert "Žďár 1" in done.stdout.decode("utf-8")


def test_a_closed_pipe_is_no_error(tmp_path):
    otbridge.simulate("junction", record=tmp_path / "log")
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*OTBRIDGE, "replay", tmp_path / "log", "--messages"], **streams) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_patterns_are_expanded_for_windows_except_where_we_read_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.jsonl", "b.jsonl"):
        (tmp_path / name).touch()
    assert expanded(["learn", "*.jsonl"]) == ["learn", "a.jsonl", "b.jsonl"]
    given = ["compare", "--recordings", "*.jsonl", "--recordings=*.jsonl"]
    assert expanded(given) == given
