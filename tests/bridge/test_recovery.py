"""A bridge that is killed, and one that comes in mid-run."""

import asyncio
import random
import shutil
from pathlib import Path

import aiohttp
import pytest
from policy_cases import MODES, model_of
from railways import catching_up
from wire import cli, cli_json, fake_opentrack, mock_and_connection, model_and_mock, started, until

from otbridge import Connection, Group, commands
from otbridge.api import make_engine
from otbridge.bridge import journal
from otbridge.bridge.bridge import Bridge, Sync
from otbridge.simulator.events import DEFAULT_GROUPS
from otbridge.simulator.in_process import run_in_process
from otbridge.simulator.quirks import parse_quirks


class Killed(BaseException):
    pass


async def run_until_killed(connection, engine, sync, command_count):
    """The bridge dies between two commands, with no chance to tidy up."""
    bridge, sent = Bridge(connection, engine, sync, start=True, once=True), []

    def count(*command):
        sent.append(command)
        if len(sent) == command_count:
            raise Killed

    async def leave_nothing():
        bridge._sender.journal.close()

    connection.observe_commands(count)
    bridge._leave = leave_nothing
    with pytest.raises(Killed):
        await bridge.run()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(6))
async def test_after_a_kill_at_any_moment_a_restarted_bridge_strands_no_train(mode, seed):
    rng, model = random.Random(f"{mode} {seed}"), model_of("depart", mode)
    quirks = "no-route-reserved" if seed % 2 else ""

    def engine():
        return make_engine(model, "overtake", tick_s=10, estimates_energy=False)

    pauses = run_in_process(engine(), 0, quirks=parse_quirks(quirks)).messages["simPaused"]
    async with mock_and_connection(model, quirks=quirks) as (mock, connection):
        await run_until_killed(connection, engine(), Sync.LOCKSTEP, rng.randint(2, 2 * pauses - 10))
        await until(lambda: not mock.application.running and not mock.application.has_events)
        async with Connection("127.0.0.1:0", mock.address) as second:  # what the first had not taken is lost
            mock.sender.redirect(second.address)
            bridge = Bridge(second, engine(), Sync.LOCKSTEP, start=seed % 3 == 0, once=True)
            (run,) = (await asyncio.wait_for(bridge.run(), 100)).runs
    assert (mock.application.runs_ended, mock.application.last_run.deadlock) == (1, [])
    assert [text for text in run.warnings if "routeReserved" not in text] == []
    assert not journal.journal_path(mock.address).exists()


async def kill_during_a_hold(application, flags):
    with started("run", *flags, "--policy", "depart:station=B,train=Os 1,until=9:00", "--start", ready="Listening"):
        await until(lambda: application.simulation.time > 4150)
        assert "Another bridge" in (await asyncio.to_thread(cli, "release", *flags[-2:], code=1)).stderr
    # The bridge's last command may still be on its way. The mock answers this request after that command.
    async with aiohttp.ClientSession() as session, session.get(f"http://{flags[-1]}/otd?wsdl"):
        pass
    await until(lambda: not application.running)
    application.rate = float("inf")


async def test_release_undoes_what_a_killed_bridge_left_and_resumes(tmp_path):
    async with model_and_mock(tmp_path, catching_up(), rate=200) as (application, flags):
        await kill_during_a_hold(application, flags)
        released = await asyncio.to_thread(cli_json, "release", *flags[-2:])
        assert released["resumed"] and '<setDwellTime trainID="Os 1" stationID="B" time="30.0"/>' in released["undone"]
        assert (await until(lambda: application.last_run)).time < 9 * 3600
        assert "No bridge has left anything" in (await asyncio.to_thread(cli, "release", *flags[-2:])).stdout


async def test_a_bridge_that_only_listens_undoes_it_too_and_starts_no_run_that_the_user_has_stopped(tmp_path):
    async with model_and_mock(tmp_path, catching_up(), rate=200) as (application, flags):
        await kill_during_a_hold(application, flags)
        application.obey(commands.EndSimulation())
        application.take_events()
        application.rate = 1
        with started("run", *flags, ready="Listening"):
            await until(lambda: application.runs_ended == 2)
        assert not application.started and application.last_run.time < 3700


@pytest.mark.parametrize("groups", [DEFAULT_GROUPS, DEFAULT_GROUPS - {Group.POSITION}], ids=["reports", "no reports"])
@pytest.mark.parametrize("mode", ["allowed", "reserved"])
async def test_trains_that_waited_for_routes_before_the_bridge_came_get_them(mode, groups):
    model = catching_up(simulation={"route_mode": mode})
    async with mock_and_connection(model, groups=groups) as (mock, connection):
        application, first_route = mock.application, model.route_graph(model.courses[0]).main[0]
        give = commands.SetRouteAllowed if mode == "allowed" else commands.SetRouteReserve
        application.resume()
        application.advance(1)
        if mode == "allowed" or Group.POSITION in groups:  # else nothing could show where it stands
            application.obey(give(train_id="Os 1", route_id=first_route))
        application.advance(500)
        application.take_events()
        application.rate = 200
        await connection.send(commands.InfoPanel())
        connection.has_seen_start_up = False
        bridge = Bridge(connection, make_engine(model, (), tick_s=10), Sync.LOCKSTEP, once=True)
        bridge.observers.append(lambda event: event.name == "simPaused" and setattr(application, "rate", float("inf")))
        (run,) = (await asyncio.wait_for(bridge.run(), 100)).runs
    assert (application.last_run.deadlock, run.metrics["finished_trains"]) == ([], 2)


async def test_a_journal_of_version_1_is_undone_up_to_its_last_whole_line():
    async with fake_opentrack() as (address, received):
        shutil.copyfile(Path(__file__).parents[1] / "samples" / "journal-v1.jsonl", journal.journal_path(address))
        await asyncio.to_thread(cli, "release", "--opentrack", address, "--listen", "127.0.0.1:0")
    assert received[0] == commands.ResetRequestedSpeed(train_id="Žďár 1")
    assert [command.name for command in received[1:]] == ["setSimulationPauseTime"]


async def test_a_damaged_journal_is_named():
    async with fake_opentrack() as (address, _):
        journal.journal_path(address).write_text("{}\n[1]\n")
        assert "is damaged" in (await asyncio.to_thread(cli, "release", "--opentrack", address, code=2)).stderr
