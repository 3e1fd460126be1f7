"""Stops, pauses and interrupts, and an OpenTrack that does not say what it does."""

import asyncio
import json
import os
import signal
import sys

import pytest
from railways import catching_up
from wire import mock_and_connection, model_and_mock, posix_only, started, until

import otbridge
from otbridge import Group, commands, events
from otbridge.api import make_engine
from otbridge.bridge.bridge import Bridge, Sync
from otbridge.engine.engine import Engine
from otbridge.engine.sync.lockstep import Lockstep
from otbridge.simulator.events import DEFAULT_GROUPS


@pytest.mark.parametrize("once", [True, False])
@pytest.mark.parametrize("stop_precedes", ["setSimulationPauseTime", "startSimulation"])
async def test_a_stop_that_crosses_our_resume_stays_a_stop(stop_precedes, once, tmp_path):
    model = catching_up()
    async with mock_and_connection(model, record=tmp_path / "log", rate=2000) as (mock, connection):
        application, obey = mock.application, mock.application.obey

        def press_stop_first(command):
            if command.name == stop_precedes and application.simulation.time == 3700 and not application.runs_ended:
                obey(commands.EndSimulation())
            obey(command)

        application.obey = press_stop_first
        bridge = Bridge(connection, make_engine(model, otbridge.Policy), Sync.LOCKSTEP, start=True, once=once)
        running = asyncio.create_task(bridge.run())
        if not once:
            await until(lambda: application.runs_ended and application.pause_time == 0)
            bridge.stop()
        summary = await running
        assert not application.started and application.last_run.time < 4500
    assert [run.end for run in summary.runs] == [run.end for run in otbridge.replay(tmp_path / "log").runs] == [3700]


def answers(*times_and_kinds):
    """The names of the commands that lockstep sends after the last of these events."""
    engine = Engine()
    lockstep = Lockstep(engine)
    lockstep.pause_at_every_tick()
    lockstep.arm()
    for time, kind in ((100, events.SimStarted), *times_and_kinds):
        engine.handle(kind(time=time))
        sent = lockstep.after(kind(time=time))
    return [(command.name, command.time) for command in sent]


def ticks(*times):
    return [(time, kind) for time in times for kind in (events.SimPaused, events.SimContinued)]


@pytest.mark.parametrize("early_s", [0.1, 1, 2])
def test_a_pause_a_little_before_our_time_is_ours_and_later_ones_are_asked_for_later(early_s):
    assert answers(*ticks(100), (105 - early_s, events.SimPaused)) == [
        ("setSimulationPauseTime", 105 + early_s),
        ("startSimulation", None),
    ]


def test_once_pauses_have_come_on_time_an_early_one_is_the_users():
    assert answers(*ticks(100, 105, 110), (114, events.SimPaused)) == []
    assert answers(*ticks(100, 105, 110, 114), (115, events.SimPaused))[-1] == ("startSimulation", None)


def test_a_pause_that_is_reported_during_ours_outlasts_our_resume():
    pressed = [*ticks(100, 105), (110, events.SimPaused), *ticks(110)]
    assert answers(*pressed, (115, events.SimPaused)) == [("setSimulationPauseTime", 120)]
    assert answers(*pressed, *ticks(115), (120, events.SimPaused))[-1] == ("startSimulation", None)


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
async def test_without_simulation_messages_the_run_goes_on_and_the_box_is_named(mode):
    model = catching_up(simulation={"route_mode": mode})
    async with mock_and_connection(model, groups=DEFAULT_GROUPS - {Group.SIMULATION}, rate=1000) as (_, connection):
        bridge = Bridge(connection, make_engine(model, "overtake"), Sync.LOCKSTEP, start=True, once=True, silence_s=0.3)
        (run,) = (await asyncio.wait_for(bridge.run(), 60)).runs
    assert (run.ended, run.metrics["finished_trains"]) == ("stopped", 2)
    assert "Tick 'Simulation Messages'" in run.warnings[0]


async def test_free_mode_says_when_the_simulation_runs_away_from_its_commands():
    model = catching_up()
    async with mock_and_connection(model) as (mock, connection):
        await connection.send(commands.StartSimulation())
        await until(lambda: mock.application.runs_ended and connection.newest_time > 4500)
        (run,) = (await Bridge(connection, make_engine(model, "overtake"), Sync.FREE, once=True).run()).runs
    assert [each.name for each in run.assumptions if each.outcome == "refuted"] == ["commands-in-time"]


@posix_only
async def test_enter_in_the_terminal_pauses_and_resumes(tmp_path):
    keyboard, terminal = os.openpty()
    async with model_and_mock(tmp_path, catching_up(), rate=100) as (application, flags):
        with started("run", *flags, "--policy", "overtake", "--start", ready="Enter pauses", stdin=terminal) as bridge:
            await until(lambda: application.simulation.time > 3610)
            os.write(keyboard, b"\n")
            await asyncio.to_thread(next, (line for line in bridge.stderr if "Paused" in line))
            paused_by = application.simulation.time + 10
            for _ in range(3):  # a resume may have been on its way, so the pause comes up to a tick later
                await until(lambda: not application.running)
                for _ in range(20):
                    await asyncio.to_thread(otbridge.load_model, "junction")
            assert not application.running and application.simulation.time <= paused_by
            os.write(keyboard, b"\n")
            await until(lambda: application.simulation.time > paused_by)
    for descriptor in (keyboard, terminal):
        os.close(descriptor)


HANGS = """
import otbridge, time
class Hangs(otbridge.Policy):
    def on_tick(self, traffic, control):
        control.hold("Os 1", "B", reason="for ever")
        while traffic.time >= 4200:
            {body}
"""


@posix_only
@pytest.mark.parametrize(
    ("body", "code"),
    [("time.sleep(999)", 0), ("pass", 0), ("try: time.sleep(999)\n            except BaseException: pass", 1)],
    ids=["sleeps", "spins", "swallows interrupts"],
)
async def test_a_policy_that_does_not_return_is_named_and_the_first_ctrl_c_works(tmp_path, body, code):
    (tmp_path / "hangs.py").write_text(HANGS.format(body=body))
    async with model_and_mock(tmp_path, catching_up()) as (application, flags):
        with started(
            "run", *flags, "--policy", tmp_path / "hangs.py", "--start", "--json", ready="Listening"
        ) as bridge:
            said = await asyncio.to_thread(next, (line for line in bridge.stderr if "has not returned" in line))
            assert "Policy Hangs" in said and "hangs.py, line" in said
            bridge.send_signal(signal.SIGINT)
            output, _ = await asyncio.to_thread(bridge.communicate, timeout=60)
        assert not (await until(lambda: application.last_run)).deadlock
    assert bridge.returncode == code
    assert code or "Hangs" in json.loads(output)["runs"][0]["failed_policies"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")
async def test_closing_the_terminal_releases_the_holds(tmp_path):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup, the bridge would inherit that it is ignored
    async with model_and_mock(tmp_path, catching_up(), rate=500) as (application, flags):
        with started("run", *flags, "--policy", "depart:station=B,until=9:00", "--start", ready="Listening") as bridge:
            await until(lambda: application.simulation.time > 4150)
            for stream in (bridge.stdout, bridge.stderr):
                stream.close()
            bridge.send_signal(signal.SIGHUP)
            bridge.send_signal(signal.SIGHUP)
            await until(lambda: bridge.poll() is not None)
        application.rate = float("inf")
        assert (await until(lambda: application.last_run)).time < 2 * 3600
