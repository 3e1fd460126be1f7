import asyncio
import sys

import psutil
import pytest
from railways import catching_up
from wire import ANY_PORT, fake_opentrack, mock_and_connection, over_tcp, post, request, serving, take, until

import otbridge
from otbridge import Connection, Policy, commands, events
from otbridge.api import make_engine
from otbridge.bridge.bridge import Bridge, Sync
from otbridge.mock.faults import Faults
from otbridge.mock.server import Mock
from otbridge.simulator.application import Application
from otbridge.transport.event_sender import EventSender


def outcome(summary):
    (run,) = summary.runs
    return run.visits, run.metrics, run.decisions


async def test_lockstep_over_tcp_equals_the_run_in_process(pardubice, tmp_path):
    pardubice = pardubice.changed(
        courses=[each for each in pardubice.courses if each.start < 7 * 3600 and each.timetable[0].station == "KOS"]
    )
    live = await over_tcp(pardubice, "overtake", seed=1, keep_open=False, record=tmp_path / "live.jsonl")
    in_process = otbridge.simulate(pardubice, "overtake", seed=1)
    assert live.runs[0].metrics["overtakings"] > 0
    assert outcome(live) == outcome(in_process)
    assert outcome(otbridge.replay(tmp_path / "live.jsonl", pardubice, "overtake")) == outcome(in_process)


@pytest.mark.parametrize(
    "options",
    [
        {"dime": True},
        {"dime": True, "keep_open": False},
        {"faults": Faults(refuse=0.2)},
        {"faults": Faults(silent=1)},
        {"faults": Faults(late=0.5)},
        {"faults": Faults(refuse=0.2, silent=0.5, late=0.2)},
    ],
    ids=str,
)
async def test_the_result_is_the_same_whatever_the_wire_does(options):
    model = catching_up(simulation={"route_mode": "allowed"})
    assert outcome(await over_tcp(model, "overtake", **options)) == outcome(otbridge.simulate(model, "overtake"))


async def test_free_mode_overtakes_without_ever_pausing():
    summary = await over_tcp(catching_up(), "overtake", Sync.FREE, rate=400)
    assert summary.runs[0].metrics["overtakings"] == 1
    assert summary.messages["simPaused"] == 0


async def test_a_vanished_opentrack_is_reported_and_the_next_run_is_taken(tmp_path, caplog):
    model = catching_up()
    async with mock_and_connection(model, faults=Faults(vanish=3900), record=tmp_path / "log.jsonl") as (
        first,
        connection,
    ):
        bridge = Bridge(
            connection, make_engine(model, "overtake"), Sync.LOCKSTEP, start=True, retry_for_s=0.2, silence_s=0.2
        )
        running = asyncio.create_task(bridge.run())
        runs = await until(lambda: bridge.engine.summary.runs)
        assert "vanished" in caplog.text
        async with serving(Mock(Application(model), first.address, EventSender(connection.address), server_delay_s=0)):
            await until(lambda: len(runs) == 2)
            bridge.stop()
            await running
    assert [run.ended for run in runs] == ["lost", "stopped"]
    assert runs[1].visits == otbridge.simulate(model, "overtake").runs[0].visits
    assert [run.visits for run in otbridge.replay(tmp_path / "log.jsonl").runs] == [run.visits for run in runs]


async def test_runs_follow_one_another_in_lockstep():
    model = catching_up()
    async with mock_and_connection(model) as (mock, connection):
        bridge = Bridge(connection, make_engine(model, "overtake"), Sync.LOCKSTEP, start=True)
        running = asyncio.create_task(bridge.run())
        runs = await until(lambda: bridge.engine.summary.runs)
        await until(lambda: mock.application.pause_time == 0)
        await connection.send(commands.StartSimulation())
        await until(lambda: len(runs) == 2)
        bridge.stop()
        await running
    assert runs[0] == runs[1]


class HoldForEver(Policy):
    def on_tick(self, traffic, control):
        control.hold("Os 1", "B", reason="for ever")


@pytest.mark.parametrize("mode", ["automatic", "allowed"])
@pytest.mark.parametrize("how", ["stop", "cancel"])
async def test_leaving_releases_the_holds_and_resumes(mode, how):
    model = catching_up(simulation={"route_mode": mode})
    async with mock_and_connection(model) as (mock, connection):
        bridge = Bridge(connection, make_engine(model, HoldForEver()), Sync.LOCKSTEP, start=True)
        running = asyncio.create_task(bridge.run())
        leave = bridge.stop if how == "stop" else running.cancel
        bridge.observers.append(lambda event: event.name == "simPaused" and event.time == 4500 and leave())
        await asyncio.wait([running])
        finished = await until(lambda: mock.application.last_run)
    assert not finished.deadlock
    assert finished.time > 4500


async def talk_to_bridge(sync, *sent):
    """The commands that a bridge sends in answer to these events, and those that it sends on leaving."""
    async with fake_opentrack() as (address, received), Connection(ANY_PORT, address) as connection:
        bridge = Bridge(connection, make_engine(None, ()), sync)
        seen = []
        bridge.observers.append(seen.append)
        running = asyncio.create_task(bridge.run())
        post(connection.address, *map(request, [*sent, events.SimServerStartFailed()]))
        await until(lambda: len(seen) > len(sent))
        before = len(received)
        bridge.stop()
        await running
    return [[(each.name, each.time) for each in part] for part in (received[:before], received[before:])]


async def test_a_pause_of_the_users_is_left_alone():
    started = [events.SimStarted(time=100), events.SimPaused(time=100), events.SimContinued(time=100)]
    during, on_leaving = await talk_to_bridge(Sync.LOCKSTEP, *started, events.SimPaused(time=102))
    assert during == [("setSimulationPauseTime", 0), ("setSimulationPauseTime", 340), ("startSimulation", None)]
    assert [name for name, _ in on_leaving] == ["setSimulationPauseTime"]


async def test_a_run_that_outpaces_its_pause_time_is_paused_at_once():
    late = [events.TrainCreated(train_id="a", time=time) for time in (501, 560)]
    during, _ = await talk_to_bridge(Sync.LOCKSTEP, *late, events.SimPaused(time=563))
    assert during[-3:] == [("pauseSimulation", None), ("setSimulationPauseTime", 565), ("startSimulation", None)]


async def test_with_no_sync_it_only_listens():
    assert await talk_to_bridge(None, events.SimStarted(time=0), events.SimPaused(time=5)) == [[], []]


async def test_the_library_iterates_events_and_sends_commands():
    async with mock_and_connection(catching_up()) as (_, connection):
        assert [event.name for event in await take(connection, 2)] == ["simReadyForSimulation", "simServerStarted"]
        await connection.send(commands.StartSimulation())
        async for event in connection:
            if isinstance(event, events.TrainArrival):
                break
    assert (event.train_id, event.station_id) == ("Os 1", "B")


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's table of connections")
async def test_a_run_with_a_connection_for_each_message_keeps_few_ports():
    async with mock_and_connection(catching_up(), keep_open=False) as (mock, connection):
        summary = await Bridge(
            connection,
            make_engine(catching_up(), ["overtake", otbridge.Policy], 1),
            Sync.LOCKSTEP,
            start=True,
            once=True,
        ).run()
    far_ends = {connection.address.port, mock.address.port}
    kept = [each for each in psutil.net_connections() if each.status == "TIME_WAIT" and each.raddr.port in far_ends]
    assert summary.messages.total() + summary.commands.total() > 5000
    assert len(kept) < 700
