"""The rules at the heads of the modules of `bridge/`. The test plays OpenTrack's part by hand."""

import asyncio
import contextlib
import itertools
import json
import os
import threading
import time

import psutil
import pytest
from scenes import Puppet, Scene, text_of, usual_railway
from wire import ANY_PORT, closed_port, until

from otbridge import Connection, InputError, OtbridgeError, Policy, commands, events
from otbridge.bridge import journal, recovery, watchdog
from otbridge.bridge.bridge import Bridge, Sync
from otbridge.bridge.journal import Journal, UndoState
from otbridge.bridge.journalled_sender import JournalledSender
from otbridge.bridge.replay import replay_log
from otbridge.bridge.selection import Selection
from otbridge.engine.engine import Engine
from otbridge.importers.logs.reader import Log
from otbridge.otd import soap
from otbridge.otd.framing import Framer
from otbridge.transport.address import Address
from otbridge.transport.event_sender import EventSender
from otbridge.transport.recording import Recorder

PAUSE_AT, RESUME = "setSimulationPauseTime", "startSimulation"
NO_PAUSE_TIME = f"{PAUSE_AT} {30 * 86400}"
UNCAP = commands.ResetRequestedSpeed(train_id="T")


class OpenTrack:
    """It notes the commands that it gets. It confirms each resume, and sends nothing else unless it is told to."""

    def __init__(self):
        self.commands, self.on_command, self.time = [], lambda: None, 0

    async def handle(self, reader, writer):
        framer, frames = Framer(), []
        with contextlib.closing(writer):
            while not frames and (data := await reader.read(65536)):
                frames = framer.feed(data)
            for frame in frames:
                (command,) = soap.decode_commands(soap.payload_text(frame.body)[0])
                self.on_command()
                self.commands.append(text_of(command))
                if command.name == RESUME:
                    await self.say(events.SimContinued(time=self.time))
                writer.write(b"HTTP/1.1 200 OK\r\n\r\n")

    async def say(self, *happened):
        self.time = getattr(happened[-1], "time", self.time)
        await self.sender.send(happened)

    async def gets(self, *expected):
        await until(lambda: len(self.commands) >= len(expected))
        got, self.commands = self.commands, []
        assert got == list(expected)


@pytest.fixture
async def opentrack():
    opentrack = OpenTrack()
    async with await asyncio.start_server(opentrack.handle, *ANY_PORT) as opentrack.server:
        opentrack.address = Address(*opentrack.server.sockets[0].getsockname())
        async with Connection(ANY_PORT, opentrack.address) as opentrack.connection:
            with contextlib.closing(EventSender(opentrack.connection.address, keep_open=True)) as opentrack.sender:
                yield opentrack


def new_journal(address):
    return Journal(address, ANY_PORT, uses_dime=False, gives_routes=False)


def leave_journal(address, in_force, **header):
    with contextlib.closing(new_journal(address)) as writer:
        writer.note(in_force)
    with journal.journal_path(address).open("a") as file:
        file.write(json.dumps(header) + "\n")


def in_force_at(address):
    recovered = journal.read_journal(address)
    return recovered and recovered.in_force


# The journal

HERE, THERE = Address("127.0.0.1", 1), Address("127.0.0.1", 2)  # only the names of files are made from these


def test_each_opentrack_has_its_own_journal_in_which_the_last_value_of_a_key_counts():
    with contextlib.closing(new_journal(HERE)) as writer:
        for in_force in (UndoState([UNCAP], 100, True), UndoState([UNCAP], 105, False), UndoState([], None, True)):
            writer.note(in_force)
            assert (in_force_at(HERE), in_force_at(THERE)) == (in_force, None)
        writer.clear()
        assert in_force_at(HERE) is None


def test_a_journal_that_is_over_a_week_old_is_ignored():
    leave_journal(HERE, UndoState([UNCAP]))
    for days, expected in ((6, UndoState([UNCAP])), (8, None)):
        then = time.time() - days * 86400
        os.utime(journal.journal_path(HERE), (then, then))
        assert in_force_at(HERE) == expected


def test_a_journal_that_cannot_be_written_is_named_once_and_the_run_goes_on(state_folder, monkeypatch, caplog):
    (state_folder / "file").touch()
    monkeypatch.setenv("OTBRIDGE_STATE_DIR", str(state_folder / "file" / "folder"))
    writer = new_journal(HERE)
    writer.note(UndoState([UNCAP]))
    writer.note(UndoState([], 5))
    assert caplog.text.count("cannot be noted") == 1


@pytest.mark.parametrize(("older_by_s", "is_alive"), [(0, True), (100, False)])
def test_a_journal_s_bridge_is_alive_only_if_the_very_same_process_still_runs(older_by_s, is_alive):
    parent = psutil.Process().parent()
    leave_journal(HERE, UndoState([UNCAP]), pid=parent.pid, started=parent.create_time() - older_by_s)
    with pytest.raises(OtbridgeError, match="Another bridge") if is_alive else contextlib.nullcontext():
        recovery.refuse_if_alive(journal.read_journal(HERE), HERE)


async def test_during_a_batch_the_journal_undoes_the_old_and_the_new_state_and_afterwards_only_the_new(opentrack):
    scene, seen = Scene(), []
    scene.start("slow")
    scene.start("fast")
    sender = JournalledSender(opentrack.connection, scene.engine, None, retry_for_s=0)
    opentrack.on_command = lambda: seen.append({each.train_id for each in in_force_at(opentrack.address).undoing})
    with contextlib.closing(sender.journal):
        for train in ("slow", "fast"):
            scene.control.reconcile([scene.control.cap_speed(train, 40, reason="")], reason="")
            scene.engine.handle(events.SimPaused(time=scene.engine.next_tick))
            seen.clear()
            assert await sender.send(scene.engine.take_commands())
    assert seen and all(trains == {"slow", "fast"} for trains in seen)
    assert in_force_at(opentrack.address) == UndoState([commands.ResetRequestedSpeed(train_id="fast")])


async def test_a_batch_that_cannot_be_sent_is_counted_as_failed_and_named_once(caplog):
    with closed_port() as address:
        async with Connection(ANY_PORT, address) as connection:
            sender = JournalledSender(connection, Engine(), None, retry_for_s=0)
            assert [await sender.send([UNCAP, UNCAP]), await sender.send([UNCAP])] == [False, False]
    assert (connection.deliveries, caplog.text.count("was not sent")) == ({"failed": 3}, 1)


@pytest.mark.parametrize(
    ("in_force", "sent"),
    [
        (UndoState([UNCAP]), ["resetRequestedSpeed T"]),
        (UndoState([], 105), [NO_PAUSE_TIME]),
        (UndoState([UNCAP], 105, True), ["resetRequestedSpeed T", NO_PAUSE_TIME, RESUME]),
    ],
)
async def test_recovery_undoes_the_commands_then_the_pause_time_and_resumes_last(opentrack, in_force, sent):
    await recovery.undo(opentrack.connection, in_force)
    await opentrack.gets(*sent)


# The three stages of a bridge


class Caps(Policy):
    def on_tick(self, traffic, control):
        control.cap_speed("T", 40, reason="")


@contextlib.asynccontextmanager
async def running(opentrack, sync=Sync.LOCKSTEP, policy=Caps, **options):
    bridge = Bridge(opentrack.connection, Engine(policies=[policy()]), sync, **{"silence_s": 600} | options)
    task = asyncio.create_task(bridge.run())
    try:
        yield bridge
    finally:
        bridge.stop()
        await task


async def start_a_run(opentrack):
    await opentrack.gets(f"{PAUSE_AT} 0")
    await opentrack.say(
        events.SimStarted(time=100), events.TrainCreated(train_id="T", time=100), events.SimPaused(time=100)
    )
    await opentrack.gets("setRequestedSpeed T 40", f"{PAUSE_AT} 105", RESUME)


async def test_a_bridge_serves_in_lockstep_and_on_leaving_undoes_everything_and_resumes(opentrack):
    async with running(opentrack):
        await start_a_run(opentrack)
        assert in_force_at(opentrack.address) == UndoState([UNCAP], 105, True)
    await opentrack.gets("resetRequestedSpeed T", NO_PAUSE_TIME, RESUME)
    assert in_force_at(opentrack.address) is None


async def test_a_bridge_that_fails_still_undoes_what_is_in_force(opentrack):
    def fail(event):
        if isinstance(event, events.Ping):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        async with running(opentrack) as bridge:
            bridge.observers.append(fail)
            await start_a_run(opentrack)
            await opentrack.say(events.Ping(time=101))
            await until(lambda: NO_PAUSE_TIME in opentrack.commands)
    await opentrack.gets("resetRequestedSpeed T", NO_PAUSE_TIME, RESUME)


async def test_in_a_pause_of_the_user_s_neither_the_journal_nor_leaving_resumes_the_run(opentrack, caplog):
    caplog.set_level("INFO", "otbridge")
    async with running(opentrack):
        await start_a_run(opentrack)
        await opentrack.say(events.SimPaused(time=101))
        await until(lambda: not in_force_at(opentrack.address).resumes)
    await opentrack.gets("resetRequestedSpeed T", NO_PAUSE_TIME)
    assert "It is yours to resume" in caplog.text


async def test_after_a_run_the_bridge_undoes_its_commands_and_is_armed_for_the_next_run(opentrack):
    async with running(opentrack):
        await start_a_run(opentrack)
        await opentrack.say(events.SimStopped(time=103))
        await opentrack.gets("resetRequestedSpeed T", f"{PAUSE_AT} 0")
    await opentrack.gets(NO_PAUSE_TIME)


async def test_a_bridge_takes_over_a_run_that_a_dead_bridge_has_left_in_lockstep(opentrack):
    leave_journal(opentrack.address, UndoState([UNCAP], 500, True))
    opentrack.time = 500
    async with running(opentrack, policy=Puppet):
        await opentrack.gets("resetRequestedSpeed T", f"{PAUSE_AT} 505", RESUME)


async def test_a_newly_started_opentrack_has_nothing_in_force_to_undo(opentrack):
    leave_journal(opentrack.address, UndoState([UNCAP], 500, True))
    await opentrack.say(events.SimReadyForSimulation())
    await until(lambda: opentrack.connection.has_events)
    async with running(opentrack, sync=None):
        await until(lambda: in_force_at(opentrack.address) is None)
    assert opentrack.commands == []


async def test_with_start_the_bridge_sets_its_pause_time_before_it_starts_the_run(opentrack):
    async with running(opentrack, start=True):
        await until(lambda: RESUME in opentrack.commands)
        assert opentrack.commands[:2] == [f"{PAUSE_AT} 0", RESUME]


async def test_an_opentrack_that_never_comes_is_given_up():
    with closed_port() as address:
        async with Connection(ANY_PORT, address) as connection:
            with pytest.raises(OtbridgeError, match="cannot be reached"):
                await Bridge(connection, Engine(), Sync.LOCKSTEP, start=True, start_timeout_s=0).run()


async def test_in_a_silence_the_bridge_repeats_its_pause_time(opentrack):
    await opentrack.say(events.SimStarted(time=100), events.SimPaused(time=100))
    async with running(opentrack, policy=Puppet, silence_s=0.02):
        await until(lambda: opentrack.commands.count(f"{PAUSE_AT} 105") >= 2)


async def test_in_a_silence_a_run_without_lockstep_is_lost_if_opentrack_has_gone(opentrack):
    await opentrack.say(events.SimStarted(time=100), events.TrainCreated(train_id="T", time=100), events.Ping(time=101))
    async with running(opentrack, Sync.FREE, silence_s=0.02, retry_for_s=600) as bridge:
        await until(lambda: bridge.has_reached_opentrack)
        bridge.give_up()
        opentrack.server.close()
        (run,) = await until(lambda: bridge.engine.summary.runs)
    assert run.ended == "lost"


async def test_the_pause_button_keeps_the_run_at_the_next_tick_and_then_resumes_it(opentrack):
    async with running(opentrack) as bridge:
        await start_a_run(opentrack)
        bridge.toggle_pause()
        await opentrack.say(events.SimPaused(time=105))
        await opentrack.gets("setSendPositionReports T True 5", f"{PAUSE_AT} 110")
        assert bridge.lockstep.is_paused
        bridge.toggle_pause()
        await opentrack.gets(RESUME)


def test_the_watchdog_names_a_policy_that_does_not_return_and_its_line(monkeypatch, caplog):
    class Hangs(Policy):
        def on_start(self, traffic, control):
            assert has_barked.wait(60)

    monkeypatch.setattr(watchdog, "_WARN_AFTER_S", 0)
    monkeypatch.setattr(watchdog, "_CHECK_EVERY_S", 0.001)
    monkeypatch.setattr(watchdog, "monotonic", itertools.count(100).__next__)
    engine, has_barked, durations_s = Engine(policies=[Hangs()]), threading.Event(), []
    with watchdog.Watchdog(engine) as dog:
        dog.observe_long_calls(durations_s.append)
        dog.observe_long_calls(lambda _: has_barked.set())
        engine.handle(events.SimStarted(time=0))
        assert not dog.policy_is_running and durations_s[0] == 1
    assert caplog.text.count("Policy Hangs has not returned") == 1 and f"in on_start: {__file__}" in caplog.text


# Selections and replays


def two_runs():
    def run(*trains):
        created = [events.TrainCreated(train_id=train, time=10 * number) for number, train in enumerate(trains, 1)]
        return [events.SimStarted(time=0), *created, events.SimStopped(time=99)]

    return run("a", "b") + run("c", "b", "a")


@pytest.mark.parametrize(
    ("criteria", "selected"),
    [
        ({}, "0 a b 99 0 c b a 99"),
        ({"runs": [2]}, "0 c b a 99"),
        ({"trains": ["a"]}, "0 a 99 0 a 99"),
        ({"kinds": ["PING"]}, "0 99 0 99"),
        ({"start": 20, "end": 20}, "0 b 20 0 b 20"),
    ],
)
def test_a_selection_passes_what_it_names_and_the_starts_and_stops_of_its_runs(criteria, selected):
    passed = Selection(**criteria).filter(two_runs())
    assert " ".join(getattr(event, "train_id", f"{event.time:g}") for event in passed) == selected


@pytest.mark.parametrize(
    ("criteria", "text"),
    [({"runs": [3]}, "no run 3"), ({"trains": ["x"]}, "no train 'x'"), ({"kinds": ["pong"]}, "'pong'")],
)
def test_a_selection_of_what_the_log_lacks_is_refused(criteria, text):
    with pytest.raises(InputError, match=text):
        list(Selection(**criteria).filter(two_runs()))


@pytest.mark.parametrize(("criteria", "cancelled"), [({}, 1), ({"trains": ["slow"]}, 0)])
def test_a_train_that_a_selection_leaves_out_is_not_taken_for_cancelled(tmp_path, criteria, cancelled):
    happened = (
        events.SimStarted(time=3600),
        events.TrainCreated(train_id="slow", time=3600),
        events.SimStopped(time=6000),
    )
    with Recorder(tmp_path / "log") as recorder:
        for event in happened:
            recorder.write("in", soap.encode(event))
    (run,) = replay_log(Log(tmp_path / "log"), Engine(usual_railway()), Selection(**criteria)).runs
    assert run.metrics["cancelled_trains"] == cancelled
